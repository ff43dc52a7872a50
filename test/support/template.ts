/** Looking things up in a synthesized template. */
import { Annotations, Match } from "aws-cdk-lib/assertions";

export const all = (template, type) => Object.values(template.findResources(type));

export const resource = (template, prefix) =>
  Object.entries(template.toJSON().Resources).find(([id]) => id.startsWith(prefix))[1];

export const environment = (template) =>
  resource(template, "CipherProcessObjectFunction").Properties.Environment.Variables;

export const actionsOn = (template, role, target) =>
  resource(template, `${role}DefaultPolicy`)
    .Properties.PolicyDocument.Statement.filter(({ Resource }) => JSON.stringify(Resource).includes(target))
    .flatMap(({ Action }) => Action)
    .sort();

export const warnings = (stack) =>
  Annotations.fromStack(stack)
    .findWarning("*", Match.anyValue())
    .map(({ entry }) => entry.data);

/** Over random histories of routes and outputs. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { quietCaller } from "../../client/caller.ts";
import { planCheckFor, stepFor } from "../../client/rekey/plan.ts";
import { routesIn } from "../../client/stack/routes.ts";
import { classify } from "../../client/walk/classes.ts";
import { outputKeyOf, routeFor } from "../../lib/contract/routing.ts";
import { originOf, uploadNameIn } from "../../lib/provenance/origin.ts";

const SETTINGS = { seed: 1, numRuns: 500 };
const PREFIXES = { bank: "bank/", staff: "bank-staff/", insurer: "insurer/", rest: "" };
const routeNames = fc.constantFrom(...Object.keys(PREFIXES));
const variables = fc.record({
  OUTPUT_PREFIX: fc.constantFrom("", "out/"),
  OUTPUT_SUFFIX: fc.constantFrom("", ".enc"),
  STRIP_PREFIX: fc.constantFrom("false", "true"),
});
const deploys = fc.array(
  fc.record({
    routes: fc.dictionary(routeNames, variables, { minKeys: 1 }),
    uploads: fc.array(fc.tuple(routeNames, fc.constantFrom("recorded", "older", "plain", "foreign", "unreadable"))),
  }),
  { minLength: 1, maxLength: 4 },
);

function placeOf({ routes }, wanted) {
  const described = Object.entries(routes).map(([name, each]) => [
    `RouteFor${name}`,
    JSON.stringify({ name, variables: { ...each, INBOX_PREFIX: PREFIXES[name] } }),
  ]);
  return { ...routesIn({ OutputBucket: "output", ...Object.fromEntries(described) }, wanted), ...quietCaller() };
}

/** Each deploy gives each route a new key. */
const labelOf = (name, deploy) => ({ cipher: "age", keyId: `${name} ${deploy}` });

function outputsOf(history) {
  const bucket = new Map();
  for (const [deploy, settings] of history.entries()) {
    for (const [number, [partner, kind]] of settings.uploads.entries()) {
      const uploadName = `${PREFIXES[partner]}${deploy}-${number}`;
      const route = routeFor(placeOf(settings).routes, uploadName);
      if (!route) continue;
      const label = labelOf(route.name, deploy);
      const record = {
        recorded: { label, routeName: route.name, uploadName },
        older: { label },
        plain: { label: { cipher: "none", keyId: "none" }, routeName: route.name, uploadName },
        unreadable: { error: new Error("denied") },
      }[kind];
      const key = outputKeyOf(route, uploadName);
      bucket.set(key, { bucket: "output", key, ...record, truth: { kind, route: route.name, partner } });
    }
  }
  return [...bucket.values()];
}

function planOf(history, wanted, areGiven) {
  const place = placeOf(history.at(-1), wanted);
  const keysOf = ({ name }) => ({ label: labelOf(areGiven ? "given" : name, history.length - 1) });
  const objects = outputsOf(history).map((found) => classify(found, place, (route) => keysOf(route).label));
  const terms = { keysOf, areGiven, hasStack: true, routes: place };
  const plan = () => {
    const steps = objects.map((object) => stepFor(object, terms));
    steps.forEach(planCheckFor(terms) ?? (() => {}));
    return steps;
  };
  return { objects, plan };
}

test("rekey passes over no output under former keys in silence", () => {
  fc.assert(
    fc.property(deploys, (history) => {
      const { plan } = planOf(history);
      const encrypted = plan().filter(({ object }) => ["recorded", "older"].includes(object.truth.kind));
      const passedOver = encrypted.filter(({ action }) => ["keep", "skip"].includes(action));
      expect(passedOver.filter(({ object }) => !object.label.keyId.endsWith(` ${history.length - 1}`))).toEqual([]);
    }),
    SETTINGS,
  );
});

test("rekey never gives an output to another route's key, and never encrypts a plain one", () => {
  let rekeyed = 0;
  fc.assert(
    fc.property(deploys, fc.boolean(), (history, choosesRoute) => {
      const wanted = choosesRoute ? Object.keys(history.at(-1).routes)[0] : undefined;
      for (const { action, object, route } of planOf(history, wanted).plan()) {
        if (action !== "rekey") continue;
        rekeyed++;
        const { kind, ...truth } = object.truth;
        // With nothing on record, a name under a partner's own prefix is that partner's, and so is what `--route` says.
        const owners =
          kind === "older" ? [truth.route, PREFIXES[truth.partner] && truth.partner, wanted] : [truth.route];
        expect(kind).toMatch(/recorded|older/);
        expect(owners).toEqual(expect.arrayContaining([route.name]));
      }
    }),
    SETTINGS,
  );
  expect(rekeyed).toBeGreaterThan(100);
});

test("keys on the command line go to one route, or the plan is refused", () => {
  fc.assert(
    fc.property(deploys, (history) => {
      const { objects, plan } = planOf(history, undefined, true);
      const routes = new Set(objects.filter((object) => object.class === "former keys").map(({ route }) => route));
      if (routes.size > 1) expect(plan).toThrow(/keys that you name can be for only one route/);
      else expect(plan).not.toThrow();
    }),
    SETTINGS,
  );
});

test("an output gives back its upload's name, whatever the two names are", () => {
  const text = fc.string({ unit: "grapheme", maxLength: 6 });
  fc.assert(
    fc.property(fc.tuple(text, text, text, text, text), ([a, b, shared, c, d]) => {
      const [key, outputKey] = [a + shared + b, c + shared + d];
      expect(uploadNameIn(originOf("r", { bucket: "inbox", key }, outputKey), outputKey)).toBe(key);
    }),
    SETTINGS,
  );
});

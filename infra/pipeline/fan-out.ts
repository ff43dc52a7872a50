import { ArnFormat, Duration, RemovalPolicy, Stack } from "aws-cdk-lib";
import { AnyPrincipal, Effect, Policy, PolicyStatement } from "aws-cdk-lib/aws-iam";
import { DefinitionBody, StateMachine } from "aws-cdk-lib/aws-stepfunctions";
import { Construct } from "constructs";
import { PROBE_NAME } from "../../lib/contract/checks.ts";
import { DEFAULT_FAN_OUT_CONCURRENCY, fanOutDefinition } from "../../lib/contract/state-machine.ts";
import type { BucketCipherProps } from "../props.ts";
import { privateBucket } from "../resources/buckets.ts";
import { acknowledge, acknowledgeWildcards, allowRedundantDependency } from "../resources/checkers.ts";
import { CipherFunction } from "./cipher-function.ts";
import type { FunctionSettings } from "./environment.ts";
import { outputsOf } from "./object-arns.ts";
import type { Pipeline } from "./pipeline.ts";

/** The state machine that spreads one large object over many workers. */
export class FanOut extends Construct {
  readonly stateMachine: StateMachine;
  readonly task: CipherFunction;

  constructor(scope: Construct, id: string, pipeline: Pipeline, settings: FunctionSettings, props: BucketCipherProps) {
    super(scope, id);
    const { fanOutConcurrency: concurrency = DEFAULT_FAN_OUT_CONCURRENCY, fanOutReservedConcurrency } = props;
    this.task = this.#createTask(pipeline, settings, fanOutReservedConcurrency);
    const task = this.task.function;
    this.stateMachine = new StateMachine(this, "StateMachine", {
      definitionBody: DefinitionBody.fromString(JSON.stringify(fanOutDefinition(task.functionArn, concurrency))),
    });
    allowRedundantDependency(this.stateMachine);
    acknowledge(this.stateMachine, "SF1", "SF2");
    this.stateMachine.addToRolePolicy(
      new PolicyStatement({ actions: ["lambda:InvokeFunction"], resources: [task.functionArn] }),
    );
    // A Distributed Map runs its items as executions of this same machine. In the role's default policy, on
    // which the machine depends, that would be a cycle.
    const executions = [this.#executionArn(":*"), this.#executionArn("/*")];
    const mapPolicy = new Policy(this, "MapPolicy", {
      statements: [
        new PolicyStatement({ actions: ["states:StartExecution"], resources: [this.stateMachine.stateMachineArn] }),
        new PolicyStatement({
          actions: ["states:DescribeExecution", "states:StopExecution"],
          resources: executions,
        }),
      ],
    });
    // Unlike `roles`, this leaves no policy in the template under `Role.customizeRoles`.
    this.stateMachine.role.attachInlinePolicy(mapPolicy);
    acknowledgeWildcards(mapPolicy, executions, "The names of executions are not known in advance.");
  }

  allowStarting(starter: CipherFunction): void {
    starter.allow(["states:StartExecution"], this.stateMachine.stateMachineArn);
    starter.allow(["states:DescribeExecution"], this.#executionArn(":*"));
  }

  #createTask(pipeline: Pipeline, settings: FunctionSettings, reservedConcurrency?: number): CipherFunction {
    const workBucket = privateBucket(this, "WorkBucket", {
      // A job deletes its own file. This rule is for an execution that was stopped from outside.
      lifecycleRules: [{ expiration: Duration.days(3), abortIncompleteMultipartUploadAfter: Duration.days(1) }],
      removalPolicy: RemovalPolicy.DESTROY,
    });
    const task = new CipherFunction(this, "Task", pipeline, {
      bundle: "fan-out-task",
      description: "bucket-cipher: works on large objects for the state machine",
      settings,
      environment: { WORK_BUCKET: workBucket.bucketName },
      reservedConcurrency,
    });
    task.allow(["s3:ListBucket"], workBucket.bucketArn);
    task.allow(["s3:GetObject", "s3:PutObject", "s3:DeleteObject"], workBucket.arnForObjects("*"));
    task.allow(["s3:AbortMultipartUpload"], workBucket.arnForObjects(PROBE_NAME));
    task.allow(["s3:ListMultipartUploadParts"], ...outputsOf(pipeline.routes));
    // The work bucket holds age payload keys, which an account-wide read-only role must not see.
    workBucket.addToResourcePolicy(
      new PolicyStatement({
        effect: Effect.DENY,
        principals: [new AnyPrincipal()],
        actions: ["s3:GetObject", "s3:GetObjectVersion", "s3:PutObject"],
        resources: [workBucket.arnForObjects("*")],
        conditions: { ArnNotEquals: { "aws:PrincipalArn": task.role.roleArn } },
      }),
    );
    return task;
  }

  #executionArn(suffix: string): string {
    return Stack.of(this).formatArn({
      service: "states",
      resource: "execution",
      resourceName: this.stateMachine.stateMachineName + suffix,
      arnFormat: ArnFormat.COLON_RESOURCE_NAME,
    });
  }
}

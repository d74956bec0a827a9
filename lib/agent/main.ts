// The process that the agent's pods run. Each file in scripts/ starts it with one way to reconcile.
import { setMaxListeners } from "node:events";
import { about, messageOf } from "../errors";
import { parseDuration } from "../formats/duration";
import {
  ACCOUNT_VARIABLE,
  type AgentConfig,
  type Authority,
  CONFIG_VARIABLE,
  NAMESPACE_VARIABLE,
  WAIT_VARIABLE,
} from "../kube/agent-config";
import { agentName } from "../kube/names";
import { Api, inClusterConnection } from "./client/api";
import { jsonLines } from "./log";
import { perform, type Reconcile } from "./pass";
import { Run } from "./run";

const TERMINATED = 143;

export function start<Spec extends Authority>(reconcile: Reconcile<Spec>): void {
  void main(reconcile)
    .catch((error: unknown) => {
      jsonLines("error", messageOf(error));
      return 1;
    })
    .then((code) => {
      process.exitCode = code;
    });
}

async function main<Spec extends Authority>(reconcile: Reconcile<Spec>): Promise<number> {
  // As process 1 of its container, Node would ignore the signal. Every write leaves a state that works, so it may stop.
  const stop = new AbortController();
  process.once("SIGTERM", () => stop.abort());
  setMaxListeners(0, stop.signal);

  const config = JSON.parse(process.env[CONFIG_VARIABLE] ?? "") as AgentConfig;
  requireOwnAccount(config);
  const waitTimeout = about(WAIT_VARIABLE, () => parseDuration(process.env[WAIT_VARIABLE] ?? "4m"));
  const run = new Run(new Api(inClusterConnection(), stop.signal), jsonLines, stop.signal);
  try {
    await perform(run, config, waitTimeout, reconcile);
  } catch (error) {
    if (!stop.signal.aborted) run.fail(error);
  } finally {
    run.api.close();
  }
  if (stop.signal.aborted) {
    jsonLines("warn", "Stopped by SIGTERM. The next run carries on.");
    return TERMINATED;
  }
  jsonLines("info", "Finished.", { failures: run.failures.length });
  return run.failures.length > 0 ? 1 : 0;
}

/** Certificates and rights hold the declared names, so nothing can work once those have been rewritten. */
function requireOwnAccount({ authority }: AgentConfig): void {
  const declared = `${authority.namespace}/${agentName(authority)}`;
  const actual = `${process.env[NAMESPACE_VARIABLE]}/${process.env[ACCOUNT_VARIABLE]}`;
  if (actual === declared) return;
  throw new Error(
    `The ServiceAccount ${declared} has been renamed to ${actual}, as by kustomize's namespace or namePrefix. ` +
      "Leave certloom's objects out of that, and set the options namespace and name instead.",
  );
}

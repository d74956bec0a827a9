// The script that the agent's pods run.
import { setMaxListeners } from "node:events";
import { about, messageOf } from "../errors";
import { parseDuration } from "../formats/duration";
import { type AgentConfig, CONFIG_VARIABLE, JOB_VARIABLE } from "../kube/agent-config";
import { Api, inClusterConnection } from "./client/api";
import { jsonLines } from "./log";
import { Run } from "./run";
import { perform } from "./tasks";

const TERMINATED = 143;

async function main(): Promise<number> {
  // As process 1 of its container, Node would ignore the signal. Every write leaves a state that works, so it may stop.
  const stop = new AbortController();
  process.once("SIGTERM", () => stop.abort());
  setMaxListeners(0, stop.signal);

  const config = JSON.parse(process.env[CONFIG_VARIABLE] ?? "") as AgentConfig;
  const waitTimeout = about("CERTLOOM_WAIT", () => parseDuration(process.env.CERTLOOM_WAIT ?? "4m"));
  const run = new Run(new Api(inClusterConnection(), stop.signal), jsonLines, stop.signal);
  try {
    await perform(run, config, process.env[JOB_VARIABLE] ?? "", waitTimeout);
  } catch (error) {
    if (!stop.signal.aborted) run.fail(error);
  } finally {
    run.api.close();
  }
  if (stop.signal.aborted) {
    jsonLines("warn", "Stopped by SIGTERM. The next run carries on.");
    return TERMINATED;
  }
  jsonLines("info", "Finished.", { task: config.task.kind, failures: run.failures.length });
  return run.failures.length > 0 ? 1 : 0;
}

main().then(
  (code) => (process.exitCode = code),
  (error: unknown) => {
    jsonLines("error", messageOf(error));
    process.exitCode = 1;
  },
);

// Rotations under constant admission load, while agents are killed, the API server restarts and Secrets arrive late.
// This is the short form. `npm run soak` sets SOAK_ROUNDS for the long one.
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { Installation, rotatingEvery } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const ROUNDS = Number(process.env.SOAK_ROUNDS ?? 12);
const RESTART_EVERY = 20;
/** In rounds. The CA's overlap covers it. */
const LONGEST_DELAY = 4;
const DAYS_A_ROUND = 5;
const BOUND = h.minutes(5) + ROUNDS * 10_000;

test(`no handshake fails in ${ROUNDS} rounds of rotation`, { timeout: BOUND }, async () => {
  const app = await Installation.create(cluster, "soak");
  app.clock = -h.days(DAYS_A_ROUND * (ROUNDS + 1));
  // The leaf is due in every round, and the CA in every second one.
  const caOptions = { ...rotatingEvery(2 * DAYS_A_ROUND - 1), overlap: `${DAYS_A_ROUND * (LONGEST_DELAY + 1)}d` };
  await app.deploy(app.hook({ ...rotatingEvery(DAYS_A_ROUND - 1, 1500), caOptions }));
  const server = await app.serve();
  const history = [await server.volume.read()];
  const [leaves, roots] = [new Set<string>(), new Set<string>()];
  const counts = { agentsKilled: 0, apiServerRestarts: 0, lateDeliveries: 0 };
  const note = async () => {
    leaves.add((await app.leaf()).serialNumber);
    roots.add((await app.leaf("hook-ca")).serialNumber);
  };
  await note();

  const load = h.startLoad(cluster, "soak", { maxDurationMs: BOUND });
  const failuresWhileUp: string[] = [];
  let excused = 0;
  const noteFailures = (round: number) => {
    if (load.report.failed > excused) failuresWhileUp.push(`round ${round}: ${load.report.failed - excused}`);
    excused = load.report.failed;
  };
  for (let round = 1; round <= ROUNDS; round++) {
    app.clock += h.days(DAYS_A_ROUND);
    if (round % 3 !== 0) {
      const { exitCode } = await app.tryCron({ killAfter: 1 + (Math.floor(round / 3) % 4) });
      if (exitCode === 137) counts.agentsKilled++;
      await load.more(4);
    }
    if (round % RESTART_EVERY === 8) {
      noteFailures(round);
      await cluster.restartApiServer();
      await app.works();
      await load.more(4);
      excused = load.report.failed;
      counts.apiServerRestarts++;
    }
    await app.cron();
    await note();
    history.push(await server.volume.read());
    await load.more(4);
    // The server falls further behind with each round, and then catches up.
    const delay = Math.min(round % 7, LONGEST_DELAY);
    if (delay > 0) counts.lateDeliveries++;
    await server.deliver(history.at(-1 - delay));
    await load.more(4);
    noteFailures(round);
  }
  const { made, failed, failedOnTls, failures } = await load.stop();
  const rotations = { leafRotations: leaves.size - 1, caRotations: roots.size - 1 };
  const report = { ...rotations, ...counts, requests: made, failedOnTls, failedDuringRestarts: failed - failedOnTls };
  process.stdout.write(`${JSON.stringify(report, null, 2)}\n`);

  expect({ failedOnTls, failuresWhileUp }, JSON.stringify(failures)).toEqual({ failedOnTls: 0, failuresWhileUp: [] });
  expect(rotations).toEqual({ leafRotations: ROUNDS, caRotations: Math.floor(ROUNDS / 2) });
  expect(Math.min(...Object.values(counts))).toBeGreaterThan(0);
  await server.deliver(history[0]);
  await h.waitForTlsFailure(cluster, "soak");
});

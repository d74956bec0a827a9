import pg from "pg";
import { expect, it, onTestFinished } from "vitest";
import {
  bundle,
  eventually,
  filesOf,
  leaf,
  type Pair,
  project,
  root,
  serialOf,
  tempFolder,
  watch,
} from "../runtime/support";
import { startPostgres } from "./support/postgres";

it("a pg pool follows a renewal and a new CA, and one with a copy of its options does not", async () => {
  const [ca, next] = [root("first"), root("next")];
  const server = await startPostgres({ ...leaf("db", ca), ca: ca.cert }, ["app"]);
  const first = leaf("app", ca);
  const folder = project(tempFolder(), filesOf(first, ca));
  const { credentials: tls } = watch(folder);
  const deliver = async (pair: Pair, ...roots: Pair[]) => {
    project(folder, filesOf(pair, ...roots));
    await eventually(() => expect(tls.certificate).toBe(pair.cert));
  };

  const poolWith = (ssl: object) => {
    const pool = new pg.Pool({
      host: server.host,
      port: server.port,
      database: server.database,
      user: "app",
      ssl,
      maxUses: 1,
    });
    onTestFinished(() => pool.end());
    return pool;
  };
  const following = poolWith(tls.clientOptions());
  const copied = poolWith({ ...tls.clientOptions() });
  const serial = (pair: Pair) => BigInt(`0x${serialOf(pair)}`);
  const serialSeen = async (client: pg.Pool | pg.PoolClient) =>
    BigInt(
      (await client.query("SELECT client_serial FROM pg_stat_ssl WHERE pid = pg_backend_pid()")).rows[0].client_serial,
    );

  const open = await following.connect();
  const renewed = leaf("app", ca);
  await deliver(renewed, ca);
  const seen = await Promise.all([open, following, copied].map(serialSeen)).finally(() => open.release());
  expect(seen).toEqual([first, renewed, first].map(serial));

  const moved = leaf("app", next);
  await server.reload({ ...leaf("db", next), ca: bundle(next) });
  await deliver(moved, next);
  expect(await serialSeen(following)).toBe(serial(moved));
  await expect(serialSeen(copied)).rejects.toThrow(/certificate/);

  await deliver(leaf("stranger", next), next);
  await expect(serialSeen(following)).rejects.toThrow(/certificate authentication failed/);
});

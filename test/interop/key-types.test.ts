import { describe, expect, it } from "vitest";
import { minutes } from "../support/cluster/clock";
import { run } from "../support/cluster/processes";
import { caStack, certificatesAt, KEY_TYPES, pairOf, SERVICE } from "./support/issue";
import { refusedBy, useStacks } from "./support/stacks";

const { servers, clients, refusals } = useStacks();
const stranger = caStack()();

describe.each(KEY_TYPES)("a CA and a leaf of type %s", (keyType) => {
  const files = caStack()({ keyType }, { keyType, subject: { commonName: "api" } });

  it("have that type, and pass openssl verify -x509_strict for both purposes (D7)", async () => {
    const expected = keyType
      .replace("ecdsa-p", "NIST CURVE: P-")
      .replace(/rsa-(\d+)/, "($1 bit)")
      .replace("ed", "ED");
    for (const file of [files.cert, files.ca]) {
      expect((await run("openssl", ["x509", "-noout", "-text", "-in", file])).stdout).toContain(expected);
    }
    for (const purpose of ["sslserver", "sslclient"]) {
      const flags = ["-x509_strict", "-check_ss_sig", "-auth_level", "2", "-purpose", purpose];
      expect((await run("openssl", ["verify", ...flags, "-CAfile", files.ca, files.cert])).stdout).toContain(": OK");
    }
  });

  it("are accepted by every client (D7), though not under another CA's bundle", async () => {
    const call = { port: await servers.node.serve(pairOf(files)), name: SERVICE };
    expect(await refusals({ ...call, ca: files.ca })).toEqual({});
    expect(await refusals({ ...call, ca: stranger.ca })).toEqual(refusedBy());
  });

  it.each(Object.entries(servers))("serve mutual TLS in %s", async (_, server) => {
    const call = { ...files, port: await server.serve(files), name: SERVICE };
    expect(await server.dial(call)).toMatchObject({ isAccepted: true, client: "api" });
    expect(await clients.go.dial({ ...call, ...pairOf(stranger), insist: true })).toMatchObject({ isAccepted: false });
  });
});

it("a service is reached by each of its names under another cluster domain, and by no other (D5)", async () => {
  const files = caStack()({}, { clusterDomain: "corp.example" });
  const call = { ca: files.ca, port: await servers.node.serve(pairOf(files)) };
  for (const name of ["api", "api.shop", SERVICE, `${SERVICE}.corp.example`]) {
    expect(await refusals({ ...call, name }), name).toEqual({});
  }
  expect(await refusals({ ...call, name: `${SERVICE}.cluster.local` })).toEqual(refusedBy());
});

// Issuing ahead of the real clock makes every verifier's clock slow.
it("a verifier whose clock is four minutes slow accepts a new CA and leaf, and one far slower does not (D6)", async () => {
  const withSlowClock = async (delay: number) => {
    const files = caStack()({ intermediate: true }, {}, delay);
    expect(certificatesAt(files.cert)).toHaveLength(2);
    return refusals({ ca: files.ca, port: await servers.node.serve(pairOf(files)), name: SERVICE });
  };
  expect(await withSlowClock(minutes(4))).toEqual({});
  expect(await withSlowClock(minutes(15))).toEqual(refusedBy());
});

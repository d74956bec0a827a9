import { describe, expect, it } from "vitest";
import { days, hours } from "../support/cluster/clock";
import {
  type CaOptions,
  caStack,
  certificatesAt,
  type Mounted,
  pairOf,
  readText,
  saved,
  SERVICE,
  splitPem,
} from "./support/issue";
import { refusedBy, useStacks } from "./support/stacks";

const { servers, refusals } = useStacks();

/** One deployment for each set of options, a second apart so that no root has had time to propagate. */
function rotate(steps: CaOptions[]): Mounted[] {
  const deploy = caStack();
  return steps.map((options, index) => deploy({ rotationId: `r${index}`, ...options }, {}, (index - 10) * 1000));
}

async function expectEveryMixAccepted(generations: Mounted[]): Promise<void> {
  for (const [leaf, files] of generations.entries()) {
    const port = await servers.node.serve(pairOf(files));
    for (const [bundle, { ca }] of generations.entries()) {
      expect(await refusals({ ca, port, name: SERVICE }), `leaf ${leaf}, bundle ${bundle}`).toEqual({});
    }
  }
}

async function refusalsWithoutLastLink(leaf: Mounted, bundle: Mounted) {
  const cert = saved(splitPem(readText(leaf.cert)).slice(0, -1).join(""));
  return refusals({ ca: bundle.ca, port: await servers.node.serve({ cert, key: leaf.key }), name: SERVICE });
}

const constrained = { permittedDnsDomains: ["shop.svc", "cluster.local"] };
const times = (count: number, options: CaOptions = {}) => Array<CaOptions>(count).fill(options);

describe.each<[string, CaOptions[]]>([
  ["one rotation", times(2)],
  ["six rotations", times(7)],
  ["six rotations with an intermediate", times(7, { intermediate: true })],
  ["two rotations under name constraints", times(3, constrained)],
  ["two rotations with an intermediate under name constraints", times(3, { ...constrained, intermediate: true })],
  ["gaining and losing an intermediate", [{}, { intermediate: true }, {}]],
  ["changes of key type", [{}, { keyType: "rsa-2048" }, { keyType: "ed25519" }, { keyType: "ecdsa-p384" }]],
])("through %s", (_, steps) => {
  const generations = rotate(steps);
  const [oldest, newest] = [generations[0]!, generations.at(-1)!];

  it("every client accepts every leaf with every bundle", async () => {
    expect(certificatesAt(newest.ca)).toHaveLength(steps.length);
    expect(certificatesAt(newest.cert)).toHaveLength(steps.length + Number(steps.at(-1)?.intermediate ?? 0));
    await expectEveryMixAccepted(generations);
  });

  it.each(Object.entries(servers))(
    "a %s server does mutual TLS between the oldest and the newest",
    async (_, stack) => {
      for (const [server, client] of [
        [oldest, newest],
        [newest, oldest],
      ] as const) {
        // The gnutls-cli command has room for six certificates of its own. It verifies longer chains, as shown above.
        const isTooLong = certificatesAt(client.cert).length > 6;
        const expected = isTooLong ? { gnutls: expect.stringContaining("Too many certs") } : {};
        expect(await refusals({ ...client, port: await stack.serve(server), name: SERVICE })).toEqual(expected);
      }
    },
  );

  it("control: without the link, every client with the oldest bundle refuses the newest leaf", async () => {
    expect(await refusalsWithoutLastLink(newest, oldest)).toEqual(refusedBy());
  });
});

it("a seventh rotation is staged, so its leaf still suits the oldest bundle", async () => {
  const generations = rotate(times(8));
  const [oldest, sixth, seventh] = [generations[0]!, generations[6]!, generations[7]!];
  expect(certificatesAt(seventh.ca)).toHaveLength(8);
  expect(readText(seventh.cert)).toBe(readText(sixth.cert));
  await expectEveryMixAccepted([oldest, seventh]);
});

it.each<[string, CaOptions, CaOptions]>([
  ["a path length of 0", { maxPathLength: 0 }, { maxPathLength: 0 }],
  ["wider name constraints", constrained, {}],
])("a rotation that %s forces into stages fails no client from one stage to the next", async (_, before, after) => {
  const deploy = caStack();
  const first = deploy(before, {}, -hours(4));
  const staged = deploy({ ...after, rotationId: "next" }, {}, -hours(2));
  const moved = deploy({ ...after, rotationId: "next" });
  expect(certificatesAt(moved.cert)[0]?.issuer).not.toBe(certificatesAt(first.cert)[0]?.issuer);
  await expectEveryMixAccepted([first, staged]);
  await expectEveryMixAccepted([staged, moved]);
});

describe.each([false, true])("when the old root and the link have expired (intermediate: %s)", (intermediate) => {
  const deploy = caStack();
  const options = { validFor: "300d", renewBefore: "60d", intermediate };
  const first = deploy(options, {}, -days(310));
  const rotated = deploy(options, { validFor: "200d" }, -days(40));
  const cleaned = deploy(options, { validFor: "200d" });

  it("a server that still presents the link is accepted, with or without the old root in the bundle", async () => {
    expect(Date.parse(certificatesAt(rotated.cert).at(-1)!.validTo)).toBeLessThan(Date.now());
    expect([rotated, cleaned].map(({ ca }) => certificatesAt(ca).length)).toEqual([2, 1]);
    await expectEveryMixAccepted([rotated, cleaned]);
  });

  it.each(Object.entries(servers))("a %s server accepts clients that still present it", async (_, stack) => {
    expect(await refusals({ ...rotated, port: await stack.serve(rotated), name: SERVICE })).toEqual({});
  });

  it("control: a client with only the expired root refuses", async () => {
    const port = await servers.node.serve(pairOf(rotated));
    expect(await refusals({ ca: first.ca, port, name: SERVICE })).toEqual(refusedBy());
  });
});

it("a distrusted root's leaves are refused, and the new leaf suits the bundles before and after", async () => {
  const deploy = caStack();
  const before = deploy();
  const after = deploy({ distrust: [certificatesAt(before.ca)[0]!.fingerprint256] });
  const [oldPort, newPort] = [await servers.node.serve(pairOf(before)), await servers.node.serve(pairOf(after))];
  for (const { ca } of [before, after]) expect(await refusals({ ca, port: newPort, name: SERVICE })).toEqual({});
  expect(await refusals({ ca: after.ca, port: oldPort, name: SERVICE })).toEqual(refusedBy());
});

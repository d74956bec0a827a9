// Damages a sound webhook in many ways. Go's TLS client and server say whether it still works, and Node whether it loads.
import { execFileSync } from "node:child_process";
import { createSecureContext } from "node:tls";
import fc from "fast-check";
import { expect, it } from "vitest";
import { toBase64 } from "../../lib/kube/objects";
import { createRootCa, createSigningCa } from "../../lib/toolkit";
import { decodePem, encodePem } from "../../lib/x509/pem";
import { check } from "../cli/command";
import {
  bystander,
  encoded,
  HOST,
  issue,
  type Pair,
  pairOf,
  root,
  secret,
  signing,
  stranger,
  tlsSecret,
  webhook,
  workload,
  yaml,
} from "../cli/webhook";
import { buildGo } from "./support/build";
import { newFolder, readText, saved, splitPem } from "./support/issue";

const RUNS = Number(process.env.CHECK_RUNS ?? 1200);
const SEED = Number(process.env.CHECK_SEED ?? 1);

interface Install {
  cert: string | Buffer;
  key: string | Buffer;
  bundle: string | Buffer;
  service: { name: string; namespace: string };
  /** What becomes of one value's base64. */
  encoding?: [Part, (base64: string) => string];
}
type Part = "cert" | "key" | "bundle";

const ago = (days: number) => new Date(Date.now() - days * 86_400_000);
const under = (options: object) =>
  issue({ issuer: createSigningCa({ issuer: root, subject: { commonName: "Other" }, ...options }) });

function byOpenssl(flags: string[], issuer?: typeof root): Pair {
  const key = `${newFolder()}/key`;
  const signer = issuer ? ["-CA", saved(issuer.certificate.pem), "-CAkey", saved(issuer.key)] : [];
  const curve = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc", "-keyout", key];
  const names = ["-days", "365", "-subj", "/CN=hook", "-addext", `subjectAltName=DNS:${HOST}`];
  const cert = execFileSync("openssl", ["req", "-x509", ...curve, ...names, ...signer, ...flags], {
    encoding: "utf8",
    stdio: "pipe",
  });
  return { cert, key: readText(key) };
}

const sound = issue();
const selfSigned = byOpenssl([]);
const blocks = splitPem(sound.cert);
const SOUND: Record<string, Partial<Install>> = {
  "under an intermediate": sound,
  "under the root": issue({ issuer: root }),
  "with an RSA key": issue({ keyType: "rsa-2048" }),
  "with a wildcard": issue({ dnsNames: ["*.policy.svc"] }),
  "self-signed and trusted": { ...selfSigned, bundle: selfSigned.cert },
  "with two roots": { ...sound, bundle: stranger.certificate.pem + root.certificate.pem },
};
const MISTAKES: Record<string, Partial<Install>> = {
  "another Service's name": issue({ dnsNames: ["other.policy.svc"] }),
  "the name with the cluster's domain alone": issue({ dnsNames: [`${HOST}.cluster.local`] }),
  "a common name alone": issue({ dnsNames: [], uris: ["spiffe://a/b"], subject: { commonName: HOST } }),
  "a client's usage": issue({ usages: ["client"] }),
  "an intermediate for clients": under({ usages: ["client"] }),
  "an expired leaf": issue({
    issuer: createRootCa({ subject: { commonName: "Root" }, key: root.key, now: ago(9) }),
    now: ago(9),
    validFor: "1d",
  }),
  "a leaf of tomorrow": issue({ notBefore: ago(-1) }),
  "no intermediate": { ...sound, cert: blocks[0] },
  "the chain reversed": { ...sound, cert: blocks.toReversed().join("") },
  "another key": { key: signing.key },
  "another key first": { ...sound, key: signing.key + sound.key },
  "the key and certificate swapped": { cert: sound.key, key: sound.cert },
  "the root's pair": pairOf(root),
  "another CA's leaf": issue({ issuer: stranger }),
  "self-signed": selfSigned,
  "a SHA-1 signature": byOpenssl(["-sha1"], root),
  "a negative serial number": byOpenssl(["-set_serial", "-5"], root),
  "an unknown critical extension": byOpenssl(["-addext", "1.2.3.4=critical,ASN1:NULL"], root),
  "explicit curve parameters": byOpenssl(["-pkeyopt", "ec_param_enc:explicit"], root),
  "another root": { bundle: stranger.certificate.pem },
  "another root of that name": { bundle: createRootCa({ subject: { commonName: "Root" } }).certificate.pem },
  "an expired root": {
    bundle: createRootCa({ subject: { commonName: "Root" }, key: root.key, now: ago(9), validFor: "1d" }).certificate
      .pem,
  },
  "a root that excludes the name": {
    bundle: createRootCa({ subject: { commonName: "Root" }, key: root.key, permittedDnsDomains: ["example.org"] })
      .certificate.pem,
  },
  "another namespace": { service: { name: "hook", namespace: "prod" } },
  "a name prefix": { service: { name: "prod-hook", namespace: "policy" } },
};

const firstDer = (pem: string) => Buffer.from(/-----\n([^-]*)/.exec(pem)?.[1] ?? "", "base64");
const editLines = (edit: (lines: string[], at: number) => string[]) => (pem: string, n: number) => {
  const lines = pem.split("\n");
  return edit(lines, n % lines.length).join("\n");
};
const TEXT_DAMAGE: Record<string, (pem: string, n: number) => string | Buffer> = {
  folded: (pem) => pem.replaceAll("\n", " "),
  indented: (pem) => pem.replace(/^/gm, "  "),
  "a literal \\n": (pem) => pem.replaceAll("\n", "\\n"),
  "a byte-order mark": (pem) => `\ufeff${pem}`,
  CR: (pem) => pem.replaceAll("\n", "\r"),
  CRLF: (pem) => pem.replaceAll("\n", "\r\n"),
  quoted: (pem) => `"${pem.trim()}"`,
  joined: (pem) => (pem + pem).replaceAll("-----\n-----", "----------"),
  "URL-safe": (pem) => pem.replaceAll("/", "_").replaceAll("+", "-"),
  unpadded: (pem) => pem.replaceAll("=", ""),
  relabelled: (pem, n) => pem.replace(/(BEGIN|END) /g, `$1 ${["TRUSTED ", "X509 ", "RSA ", " ", "ENCRYPTED "][n % 5]}`),
  "in lower case": (pem) => pem.replace(/-----.*/g, (marker) => marker.toLowerCase()),
  "in base64": (pem) => toBase64(pem),
  DER: firstDer,
  "UTF-16": (pem) => Buffer.from(`\ufeff${pem}`, "utf16le"),
  empty: (_, n) => ["", "\n", "changeme"][n % 3],
  "cut short": (pem, n) => pem.slice(0, n % pem.length),
  "a character less": (pem, n) => pem.slice(0, n % pem.length) + pem.slice((n % pem.length) + 1),
  "a character more": (pem, n) =>
    pem.slice(0, n % pem.length) + " \t\n\r\0#:=A-\u00a0\f"[n % 13] + pem.slice(n % pem.length),
  "a line less": editLines((lines, at) => lines.toSpliced(at, 1)),
  "a line twice": editLines((lines, at) => lines.toSpliced(at, 0, lines[at])),
  "an empty line": editLines((lines, at) => lines.toSpliced(at, 0, "")),
  "a line commented out": editLines((lines, at) => lines.with(at, `# ${lines[at]}`)),
  "a line indented": editLines((lines, at) => lines.with(at, ` ${lines[at]}`)),
  "a bit flipped": (pem, n) => {
    const label = pem.includes("PRIVATE") ? "PRIVATE KEY" : "CERTIFICATE";
    const ders = decodePem(label, pem);
    const der = ders[n % ders.length];
    der[(n >> 4) % der.length] ^= 1 << ((n >> 1) % 8);
    return ders.map((each) => encodePem(label, each)).join("");
  },
};
const BASE64_DAMAGE: Record<string, (base64: string) => string> = {
  "wrapped base64": (base64) => base64.replace(/.{76}/g, "$&\n"),
  "folded base64": (base64) => base64.replace(/.{76}/g, "$& "),
  "unpadded base64": (base64) => base64.replaceAll("=", ""),
  "no base64": (base64) => atob(base64),
};

const anyOf = (table: object) => fc.constantFrom(...Object.keys(table));
const cases = fc.record({
  start: anyOf(SOUND),
  mistake: fc.option(anyOf(MISTAKES), { freq: 2, nil: undefined }),
  damage: fc.oneof(anyOf(TEXT_DAMAGE), anyOf(TEXT_DAMAGE), fc.constant("a bit flipped"), anyOf(BASE64_DAMAGE)),
  hasBoth: fc.constantFrom(false, false, false, true),
  part: fc.constantFrom<Part>("cert", "key", "bundle"),
  n: fc.nat(),
  layout: fc.constantFrom("TLS", "TLS", "Opaque", "own names"),
});
type Case = typeof cases extends fc.Arbitrary<infer T> ? T : never;

function installOf({ start, mistake, damage, hasBoth, part, n }: Case): Install {
  const service = { name: "hook", namespace: "policy" };
  const install = { bundle: root.certificate.pem, service, ...SOUND[start], ...MISTAKES[mistake ?? ""] } as Install;
  if (mistake && !hasBoth) return install;
  if (damage in BASE64_DAMAGE) return { ...install, encoding: [part, BASE64_DAMAGE[damage]] };
  return { ...install, [part]: TEXT_DAMAGE[damage]?.(String(install[part]), n) ?? install[part] };
}

function fieldsOf({ cert, key, bundle, encoding }: Install) {
  const fields = encoded({ cert, key, bundle });
  return encoding ? { ...fields, [encoding[0]]: encoding[1](fields[encoding[0]]) } : fields;
}

function manifestOf(install: Install, layout: Case["layout"], { hasPods }: { hasPods: boolean }): string {
  const { service } = install;
  const { cert, key, bundle } = fieldsOf(install);
  const empty =
    layout === "TLS" ? tlsSecret("hook-tls", sound, service.namespace) : secret("hook-tls", {}, service.namespace);
  const data = layout === "own names" ? { cert, key } : { "tls.crt": cert, "tls.key": key };
  const pods = hasPods ? workload(["hook-tls"], service) : [];
  return yaml([bystander, { ...empty, data }, ...pods, webhook(bundle, service)]);
}

function loadsInNode({ cert, key }: Install): boolean {
  try {
    return Boolean(createSecureContext({ cert, key }));
  } catch {
    return false;
  }
}

it("check fails on every webhook that Go cannot call or Node cannot load, and on none of the sound ones", async () => {
  const untouched = Object.keys(SOUND).flatMap((start) =>
    ["TLS", "Opaque", "own names"].flatMap((layout) =>
      ["none", "CRLF", "wrapped base64"].map((damage) => ({ start, layout, damage, part: "cert" }) as Case),
    ),
  );
  const all = [...untouched, ...fc.sample(fc.noBias(cases), { seed: SEED, numRuns: RUNS })];
  const installs = all.map(installOf);
  const lines = installs.map((install) => {
    const { cert, key, bundle } = fieldsOf(install);
    return `${JSON.stringify({ cert, key, caBundle: bundle, host: `${install.service.name}.${install.service.namespace}.svc` })}\n`;
  });
  const verdicts = execFileSync(buildGo("handshake"), { input: lines.join(""), encoding: "utf8" })
    .trimEnd()
    .split("\n");
  expect(verdicts).toHaveLength(all.length);

  const [passed, calledSound] = [new Set<number>(), new Set<number>()];
  for (const [index, install] of installs.entries()) {
    const checked = (hasPods: boolean) =>
      check([], { stdin: manifestOf(install, all[index].layout, { hasPods }), at: new Date() });
    const [whole, withoutPods] = [await checked(true), await checked(false)];
    // Without the pods, nothing may show whose certificate it is. Then it is left out, and not called sound.
    if (whole.status === 0 || withoutPods.sound) passed.add(index);
    if (whole.sound && withoutPods.sound) calledSound.add(index);
  }
  const missed = [...passed].filter((index) => verdicts[index] !== "ok" || !loadsInNode(installs[index]));
  expect(missed.map((index) => `${JSON.stringify(all[index])}: ${verdicts[index]}`)).toEqual([]);
  expect(untouched.filter((_, index) => verdicts[index] !== "ok" || !calledSound.has(index))).toEqual([]);
  // The damage is real, and each mistake is one.
  const failures = all.filter((_, index) => verdicts[index] !== "ok");
  expect(failures.length).toBeGreaterThan(RUNS * 0.7);
  expect(new Set(failures.flatMap(({ mistake, hasBoth }) => (mistake && !hasBoth ? mistake : [])))).toEqual(
    new Set(Object.keys(MISTAKES)),
  );
});

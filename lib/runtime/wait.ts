import { setTimeout as sleep } from "node:timers/promises";
import { about, CertloomError, messageOf, printable, show } from "../errors";
import { type Duration, formatDuration, parseDuration } from "../formats/duration";
import type { Certificate } from "../x509/certificate";
import { parseCertificates, readAll } from "./contents";
import { folderLayout, type Layout, readersOf, takeSnapshot } from "./files";
import { checkOptions, checkPath } from "./options";

const POLL_MS = 100;

export interface WaitOptions {
  /**
   * The certificate to wait for, in PEM. Of a chain, the first counts.
   * @default any certificate
   */
  readonly certificate?: string | Uint8Array;
  /**
   * How long to wait. The kubelet can take two minutes to deliver a changed Secret.
   * @default "5m"
   */
  readonly timeout?: Duration;
  /**
   * Ends the wait with the signal's reason.
   * @default none
   */
  readonly signal?: AbortSignal;
}

/** Resolves once the folder holds the certificate with its key. The folder need not exist yet. */
export async function waitForCertificate(folder: string, options: WaitOptions = {}): Promise<void> {
  const caller = "waitForCertificate";
  checkOptions(caller, options, ["certificate", "timeout", "signal"]);
  const layout = folderLayout(checkPath(caller, "the folder", folder));
  const { certificate, signal } = options;
  const timeout = about(`${caller}: timeout`, () => parseDuration(options.timeout ?? "5m"));
  if (certificate !== undefined && typeof certificate !== "string" && !(certificate instanceof Uint8Array)) {
    throw new CertloomError("INVALID_OPTION", `${caller}: certificate is ${show(certificate)}. Give it in PEM.`);
  }
  const [wanted] =
    certificate === undefined ? [] : parseCertificates({ name: "certificate", bytes: Buffer.from(certificate) });

  const deadline = performance.now() + timeout;
  for (;;) {
    signal?.throwIfAborted();
    const obstacle = obstacleIn(layout, wanted);
    if (obstacle === undefined) return;
    if (performance.now() >= deadline) {
      const message = `${printable(folder)} does not hold the certificate after ${formatDuration(timeout)}: ${obstacle}`;
      throw new CertloomError("TIMED_OUT", message);
    }
    await sleep(POLL_MS);
  }
}

function obstacleIn(layout: Layout, wanted: Certificate | undefined): string | undefined {
  try {
    const leaf = readAll(readersOf(layout, takeSnapshot(layout))).pair?.chain[0];
    if (!leaf) return "it has only a bundle. Mount the Secret with tls.crt and tls.key there.";
    if (!wanted || wanted.fingerprint === leaf.fingerprint) return undefined;
    const found = `it holds serial ${leaf.serialNumber}, not ${wanted.serialNumber}`;
    return `${found}. Check that the right Secret is mounted, and without subPath, which is never updated.`;
  } catch (error) {
    return messageOf(error);
  }
}

// TLS options for peers that pin each other's self-signed certificates, from files that are read once.
import { CertloomError, printable, show } from "../errors";
import type { Certificate } from "../x509/certificate";
import { type Pair, parseCertificates, parsePair } from "./contents";
import { readInput } from "./files";
import { expectPeer, nameOf } from "./identity";
import { checkOptions, checkPath, checkPaths } from "./options";
import { type ClientTlsOptions, contextOptions, MUTUAL, type ServerTlsOptions } from "./tls-options";

/** A peer's own files. */
export interface PeerFiles {
  /** The path of its certificate. Required. */
  readonly cert: string;
  /** The path of its private key. Required. */
  readonly key: string;
}

export interface PeerServerFiles extends PeerFiles {
  /** The paths of the certificates of the peers it accepts. A file may hold several. Required. */
  readonly peers: string | readonly string[];
}

export interface PeerClientFiles extends PeerFiles {
  /** The path of the server's certificate. The file may hold several. Required. */
  readonly server: string;
  /**
   * The name of the server, where its file holds the pins of several peers.
   * @default the one peer in that file
   */
  readonly peer?: string;
}

/** Options for a server that accepts only the listed peers. */
export function peerServerOptions(files: PeerServerFiles): ServerTlsOptions {
  const caller = "peerServerOptions";
  checkOptions(caller, files, ["cert", "key", "peers"]);
  const paths = checkPaths(caller, "peers", files.peers);
  if (paths.length === 0) {
    throw new CertloomError("MISSING_OPTION", `${caller}: peers is empty. List the files of the peers to accept.`);
  }
  const pair = readPair(caller, files);
  return { ...contextOptions({ trusted: paths.flatMap(readPins) }), cert: pair.cert, key: pair.key, ...MUTUAL };
}

/** Options for a client that accepts only that server, at whatever address it is dialled. */
export function peerClientOptions(files: PeerClientFiles): ClientTlsOptions {
  const caller = "peerClientOptions";
  checkOptions(caller, files, ["cert", "key", "server", "peer"]);
  const pins = readPins(checkPath(caller, "server", files.server));
  const names = [...new Set(pins.map(nameOf))];
  const peer = files.peer ?? (names.length === 1 ? names[0] : undefined);
  if (peer === undefined || !names.includes(peer)) {
    const listed = `${names.slice(0, 10).map(show).join(", ")}${names.length > 10 ? " and more" : ""}`;
    throw new CertloomError(
      peer === undefined ? "MISSING_OPTION" : "INVALID_OPTION",
      `${caller}: peer is ${show(peer)}, and ${printable(files.server)} pins ${listed}. Set peer to one of these.`,
    );
  }
  const trusted = pins.filter((pin) => nameOf(pin) === peer);
  return {
    ...contextOptions({ pair: readPair(caller, files), trusted }),
    rejectUnauthorized: true,
    ...expectPeer(peer),
  };
}

function readPair(caller: string, { cert, key }: PeerFiles): Pair {
  return parsePair(readInput(checkPath(caller, "cert", cert)), readInput(checkPath(caller, "key", key)));
}

function readPins(file: string): readonly Certificate[] {
  const pins = parseCertificates(readInput(file));
  for (const pin of pins) {
    const problem = pinProblem(pin);
    if (problem === undefined) continue;
    const fix = 'Make peers with PeerAuthMesh or "certloom peer"; to trust a CA, use watchFiles.';
    throw new CertloomError("INVALID_OPTION", `${printable(file)}: "${pin.subject.text}" ${problem}. ${fix}`);
  }
  return pins;
}

function pinProblem(pin: Certificate): string | undefined {
  if (pin.isCa) return "is a CA, so its holder could sign for any other peer";
  if (pin.issuer.text !== pin.subject.text) return "is not self-signed, so it cannot be pinned";
  return nameOf(pin) === undefined ? "has neither a common name nor a DNS name" : undefined;
}

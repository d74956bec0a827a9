import path from "node:path";
import { about, CertloomError, show } from "../errors";
import { DAY, type Duration, parseDuration, SECOND } from "../formats/duration";
import { readAll } from "./contents";
import { Credentials } from "./credentials";
import { folderLayout, type Layout, pathsOf, readersOf, takeSnapshot } from "./files";
import { checkOptions, checkPath, checkPaths } from "./options";
import { Watcher } from "./watcher";

export interface WatchOptions {
  /**
   * What messages and the `source` label of metrics call these credentials.
   * @default the folder, or the first file
   */
  readonly name?: string;
  /**
   * How often to read the files although the file system has reported no change. From "1s" to "1d".
   * @default "10s"
   */
  readonly pollInterval?: Duration;
  /**
   * Told once of each change that cannot be used. The last good files stay in use.
   * @default a process warning
   */
  readonly onError?: (error: CertloomError) => void;
}

/** Paths to follow. Give `cert` and `key`, or `ca`, or all three. */
export interface WatchedFiles {
  /**
   * The certificate, with its chain.
   * @default none: only a client without a certificate can be made
   */
  readonly cert?: string;
  /**
   * The private key.
   * @default none
   */
  readonly key?: string;
  /**
   * The roots or pins to trust.
   * @default none: only a server that does not verify its clients can be made
   */
  readonly ca?: string | readonly string[];
  /**
   * The HMAC key.
   * @default none
   */
  readonly hmacKey?: string;
}

/** Credentials that follow files. Watching never keeps the process alive. */
export class FileCredentials extends Credentials {
  readonly #watcher: Watcher;

  /** @internal */
  constructor(caller: string, layout: Layout, options: WatchOptions) {
    checkOptions(caller, options, ["name", "pollInterval", "onError"]);
    const { name = layout.folder ?? pathsOf(layout)[0], pollInterval = "10s", onError = warn } = options;
    const interval = about(`${caller}: pollInterval`, () => parseDuration(pollInterval));
    if (interval < SECOND || interval > DAY) {
      throw new CertloomError("INVALID_OPTION", `${caller}: pollInterval is ${show(pollInterval)}. Use "1s" to "1d".`);
    }
    if (typeof onError !== "function") {
      throw new CertloomError("INVALID_OPTION", `${caller}: onError is ${show(onError)}. Give a function.`);
    }
    const first = takeSnapshot(layout);
    super(String(name), readAll(readersOf(layout, first)));
    this.#watcher = new Watcher(layout, first, interval, (snapshot) => {
      for (const problem of this.load(readersOf(layout, snapshot, this.inUse()))) onError(problem);
    });
  }

  /** Reads the files now, as on SIGHUP. A problem goes to `onError`. */
  reload(): void {
    this.#watcher.flush();
  }

  /** Stops watching. What is loaded stays in use. */
  close(): void {
    this.#watcher.close();
  }
}

function warn({ message, code }: CertloomError): void {
  process.emitWarning(`${message} The last good one stays in use.`, { type: "CertloomWarning", code });
}

/** Follows a folder with `tls.crt` and `tls.key`, `ca.crt`, or all three, and perhaps `hmac.key`. */
export function watchFolder(folder: string, options: WatchOptions = {}): FileCredentials {
  return new FileCredentials("watchFolder", folderLayout(checkPath("watchFolder", "the folder", folder)), options);
}

/** Like {@link watchFolder}, for files with other names or in several folders. */
export function watchFiles(files: WatchedFiles, options: WatchOptions = {}): FileCredentials {
  const caller = "watchFiles";
  checkOptions(caller, files, ["cert", "key", "ca", "hmacKey"]);
  const resolve = (option: "cert" | "key" | "hmacKey"): string =>
    path.resolve(checkPath(caller, option, files[option]));
  const ca = checkPaths(caller, "ca", files.ca ?? []).map((file) => path.resolve(file));
  const hasPair = files.cert !== undefined || files.key !== undefined || ca.length === 0;
  const layout = {
    ca,
    ...(hasPair && { cert: resolve("cert"), key: resolve("key") }),
    ...(files.hmacKey !== undefined && { hmacKey: resolve("hmacKey") }),
  };
  return new FileCredentials(caller, layout, options);
}

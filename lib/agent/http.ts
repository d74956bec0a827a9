// One HTTPS request with a deadline, and the rule for trying it again.
import type { IncomingHttpHeaders } from "node:http";
import https from "node:https";
import { setTimeout as sleep } from "node:timers/promises";

const TIMEOUT = 10_000;
const MAX_REPLY_BYTES = 64 * 1024 * 1024;
const ATTEMPTS = 5;
const LONGEST_PAUSE = 60_000;

export interface Call {
  readonly method: string;
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly agent?: https.Agent;
  readonly signal?: AbortSignal;
}

export interface Reply {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: string;
}

/** It follows no redirect. */
export function send({ url, body, ...options }: Call): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const request = https.request(url, options, (response) => {
      const chunks: Buffer[] = [];
      let size = 0;
      response.on("error", reject);
      response.on("data", (chunk: Buffer) => {
        chunks.push(chunk);
        if ((size += chunk.length) > MAX_REPLY_BYTES) request.destroy(new Error("the reply is too large"));
      });
      response.on("end", () =>
        resolve({
          status: response.statusCode ?? 0,
          headers: response.headers,
          body: Buffer.concat(chunks).toString(),
        }),
      );
    });
    const deadline = setTimeout(() => request.destroy(new Error(`no reply within ${TIMEOUT / 1000} s`)), TIMEOUT);
    request.on("error", reject).on("close", () => clearTimeout(deadline));
    request.end(body);
  });
}

/** Tries again on 429 and 5xx, and on those failures to get a reply that `mayRepeat` allows. */
export async function sendWithRetries(
  call: () => Call,
  mayRepeat: (error: NodeJS.ErrnoException) => boolean,
): Promise<Reply> {
  for (let attempt = 1; ; attempt++) {
    const next = call();
    let askedPause = 0;
    try {
      const reply = await send(next);
      askedPause = retryAfter(reply);
      const isPassing = reply.status === 429 || reply.status >= 500;
      if (!isPassing || attempt === ATTEMPTS || askedPause > LONGEST_PAUSE) return reply;
    } catch (error) {
      if (attempt === ATTEMPTS || next.signal?.aborted || !mayRepeat(error as NodeJS.ErrnoException)) throw error;
    }
    await sleep(Math.max(askedPause, backoff(attempt, 250)), undefined, { signal: next.signal });
  }
}

/** Doubles with each attempt, up to five seconds, and differs between agents. */
export function backoff(attempt: number, first: number): number {
  return Math.min(5000, first * 2 ** (attempt - 1)) * (0.75 + Math.random() / 2);
}

function retryAfter({ headers }: Reply): number {
  const value = headers["retry-after"] ?? "";
  return (/^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now()) || 0;
}

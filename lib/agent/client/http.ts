// One HTTPS request with a deadline, and the rule for trying it again.
import type { IncomingHttpHeaders } from "node:http";
import https from "node:https";
import timers from "node:timers/promises";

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
        size += chunk.length;
        if (size > MAX_REPLY_BYTES) request.destroy(new Error("the reply is too large"));
      });
      response.on("end", () =>
        resolve({
          status: response.statusCode ?? 0,
          headers: response.headers,
          body: Buffer.concat(chunks).toString(),
        }),
      );
    });
    const giveUp = (): unknown =>
      request.destroy(Object.assign(new Error(`no reply within ${TIMEOUT / 1000} s`), { code: "ETIMEDOUT" }));
    const deadline = setTimeout(giveUp, TIMEOUT);
    request.on("error", reject).on("close", () => clearTimeout(deadline));
    request.end(body);
  });
}

/** Which outcomes of a request are worth another try. */
export interface RetryRule {
  afterReply(reply: Reply): boolean;
  afterError(error: NodeJS.ErrnoException): boolean;
}

/** For a request that does no harm if it is carried out twice. */
export const REPEATABLE: RetryRule = {
  afterReply: ({ status }) => status === 429 || status >= 500,
  afterError: () => true,
};

/** For a request that starts something: only where it surely has not. GitHub also limits its rate with 403. */
export const AT_MOST_ONCE: RetryRule = {
  afterReply: ({ status, headers }) => [429, 503].includes(status) || (status === 403 && "retry-after" in headers),
  afterError: ({ code = "" }) => ["ECONNREFUSED", "EAI_AGAIN"].includes(code),
};

export async function sendWithRetries(call: () => Call, rule: RetryRule): Promise<Reply> {
  for (let attempt = 1; ; attempt++) {
    const next = call();
    let askedPause = 0;
    try {
      const reply = await send(next);
      askedPause = retryAfter(reply);
      if (!rule.afterReply(reply) || attempt === ATTEMPTS || askedPause > LONGEST_PAUSE) return reply;
    } catch (error) {
      if (attempt === ATTEMPTS || next.signal?.aborted || !rule.afterError(error as NodeJS.ErrnoException)) throw error;
    }
    await timers.setTimeout(Math.max(askedPause, backoff(attempt, 250)), undefined, { signal: next.signal });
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

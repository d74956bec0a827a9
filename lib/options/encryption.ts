import { certificateIn } from "../x509/certificate";
import { trustBundle } from "./common";
import { choice, missing, object, oneOf, type Parser, refined, required, setOf, text } from "./schema";

/** Set exactly one. */
export interface EncryptionOptions {
  readonly sealedSecrets?: {
    /** The controller's certificate, from `kubeseal --fetch-cert`. */
    readonly certificate: string;
    /** Default: `"strict"`. */
    readonly scope?: "strict" | "namespace-wide" | "cluster-wide";
  };
  readonly sops?: {
    /** age recipients, each starting with `age1`. */
    readonly age: readonly string[];
  };
}

const SCOPES = ["strict", "namespace-wide", "cluster-wide"] as const;
export type SealingScope = (typeof SCOPES)[number];

const sealedSecrets = object({
  certificate: required(refined(trustBundle, (pem) => certificateIn(pem).pem)),
  scope: oneOf(...SCOPES),
});

const recipients: Parser<string[]> = (value, path) => {
  const parsed = setOf(refined(text, (recipient) => recipient.trim()))(value, path);
  if (parsed.length === 0) throw missing(`a recipient in ${path}`, "Nobody could decrypt. Add one.");
  return parsed;
};

export const encryptionOptions = choice({
  sealedSecrets: refined(sealedSecrets, ({ certificate, scope = "strict" }) => ({ certificate, scope })),
  sops: object({ age: required(recipients) }),
});

/** Well formed. Whether its keys are fit to encrypt to is checked where they are used. */
export type EncryptionSpec = ReturnType<typeof encryptionOptions>;

import { certificateIn } from "../../x509/certificate";
import { trustBundle } from "./common";
import { choice, object, oneOf, refined, required, setOf, text } from "./schema";

export const encryptionOptions = choice({
  sealedSecrets: object({
    certificate: required(refined(trustBundle, (pem) => certificateIn(pem).pem)),
    scope: oneOf("strict", "namespace-wide", "cluster-wide"),
  }),
  sops: object({ age: required(setOf(refined(text, (recipient) => recipient.trim()))) }),
});

/** Well formed. Whether its keys are fit to encrypt to is checked where they are used. */
export type EncryptionSpec = ReturnType<typeof encryptionOptions>;

// Encrypts the data of Secrets in the chosen format, and reuses ciphertext for as long as it is still right.
import { createHash } from "node:crypto";
import { about } from "../errors";
import { canonicalJson } from "../formats/json";
import type { EncryptionSpec } from "../options/encryption";
import { parseRecipient } from "./age";
import { scopeLabel, sealData, sealingKeyIn } from "./sealed-secrets";
import { sopsFields } from "./sops";
import type { Ciphertext } from "./state-format";

export interface PlainSecret {
  readonly namespace: string;
  readonly name: string;
  readonly data: Readonly<Record<string, string>>;
}

export class Encryptor {
  private readonly fieldsFor: (secret: PlainSecret) => Ciphertext["fields"];

  /** Refuses recipients and certificates that are not fit to encrypt to. */
  constructor(
    readonly spec: EncryptionSpec,
    now: number,
  ) {
    if (spec.sealedSecrets) {
      const { certificate, scope } = spec.sealedSecrets;
      const key = about("encryption.sealedSecrets.certificate", () => sealingKeyIn(certificate, now));
      this.fieldsFor = ({ namespace, name, data }) => ({
        encryptedData: sealData(data, key, scopeLabel(scope, namespace, name)),
      });
    } else {
      const recipients = about("encryption.sops.age", () => (spec.sops?.age ?? []).map(parseRecipient));
      this.fieldsFor = ({ data }) => sopsFields(data, recipients, now);
    }
  }

  /** Returns `kept` itself if it was made from the same data for the same readers. */
  encrypt(secret: PlainSecret, kept: Ciphertext | undefined): Ciphertext {
    const source = canonicalJson([this.spec, secret]);
    const digest = createHash("sha256").update(source).digest("base64");
    return kept?.digest === digest ? kept : { digest, fields: this.fieldsFor(secret) };
  }
}

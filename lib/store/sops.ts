// A Secret's data as SOPS encrypts it, with everything else left in clear for Flux.
import { createCipheriv, createHash, randomBytes } from "node:crypto";
import { formatTime } from "../formats/duration";
import { sortKeys } from "../formats/json";
import { ageEncrypt, type AgeRecipient } from "./age";

/** SOPS matches this against every step of a value's path, the names of labels included. */
export const ENCRYPTED_FIELDS = /^(data|stringData)$/;

/** The first version that knows `mac_only_encrypted`. */
const FORMAT_VERSION = "3.9.0";
/** Under `mac_only_encrypted`, SOPS starts its hash with this. */
const MAC_PREFIX = createHash("sha256").update("sops").digest();

/**
 * The fields `data` and `sops` of the Secret. The MAC covers only `data`, so it survives the labels that a
 * placeholder, a patch or kustomize adds later.
 */
export function sopsFields(
  data: Readonly<Record<string, string>>,
  recipients: readonly AgeRecipient[],
  now: number,
): Record<string, unknown> {
  const dataKey = randomBytes(32);
  // The MAC follows the order in the file, and cdk8s sorts.
  const entries = Object.entries(sortKeys(data));
  const hash = entries.reduce((sum, [, value]) => sum.update(value), createHash("sha512").update(MAC_PREFIX));
  const lastmodified = formatTime(new Date(now));
  return {
    data: Object.fromEntries(entries.map(([name, value]) => [name, encryptValue(value, dataKey, `data:${name}:`)])),
    sops: {
      age: recipients.map((recipient) => ({ enc: ageEncrypt(dataKey, recipient), recipient: recipient.text })),
      encrypted_regex: ENCRYPTED_FIELDS.source,
      lastmodified,
      mac: encryptValue(hash.digest("hex").toUpperCase(), dataKey, lastmodified),
      mac_only_encrypted: true,
      version: FORMAT_VERSION,
    },
  };
}

function encryptValue(value: string, dataKey: Buffer, context: string): string {
  if (value === "") return value;
  const iv = randomBytes(32);
  const cipher = createCipheriv("aes-256-gcm", dataKey, iv).setAAD(Buffer.from(context));
  const data = Buffer.concat([cipher.update(value), cipher.final()]).toString("base64");
  return `ENC[AES256_GCM,data:${data},iv:${iv.toString("base64")},tag:${cipher.getAuthTag().toString("base64")},type:str]`;
}

import { createHash } from "node:crypto";

export const DNS_LABEL = /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/;
export const DNS_SUBDOMAIN = /^(?=.{1,253}$)[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$/;

export function shortHash(text: string, length = 8): string {
  return createHash("sha256").update(text).digest("hex").slice(0, length);
}

/** `MyWebhookTLS` gives `my-webhook-tls`. */
export function kebabCase(id: string): string {
  return id
    .replace(/([a-z0-9])([A-Z])|([A-Z])([A-Z][a-z])/g, "$1$3-$2$4")
    .replace(/[\s_/:]+/g, "-")
    .toLowerCase();
}

/** `wanted` if an object may have that name; otherwise what is usable of it, and a hash of the whole. */
export function objectName(wanted: string): string {
  return DNS_SUBDOMAIN.test(wanted) ? wanted : shortened(wanted, 253);
}

/** Like {@link objectName}, for what must be one DNS label: volumes, Jobs and label values. */
export function labelName(wanted: string, limit = 63): string {
  return wanted.length <= limit && DNS_LABEL.test(wanted) ? wanted : shortened(wanted, limit);
}

function shortened(wanted: string, limit: number): string {
  const usable = wanted.toLowerCase().replace(/[^a-z0-9]+/g, "-");
  return `${usable.slice(0, limit - 9).replace(/-$/, "")}-${shortHash(wanted)}`.replace(/^-/, "");
}

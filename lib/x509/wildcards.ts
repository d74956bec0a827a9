/** Node, curl and OpenSSL match a wildcard only where two labels follow it. Go and Java are less strict. */
export function wildcardWarnings(dnsNames: readonly string[]): string[] {
  return [...new Set(dnsNames)]
    .filter((name) => /^\*\.[^.]+$/.test(name))
    .map(
      (name) =>
        `OpenSSL and Node match no host to "${name}", as a wildcard needs two labels after it. ` +
        `List each name, or have clients call a longer one such as "${name}.<namespace>.svc".`,
    );
}

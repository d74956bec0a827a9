// The options of Node's that `connect` and `agent` pass on. Node itself ignores one that is misspelt.

/** Of `tls.connect`, the secure context that it makes, and the socket below it. */
export const CONNECT_OPTIONS = `
  host port path socket servername checkServerIdentity lookup timeout signal
  ALPNProtocols ALPNCallback SNICallback pskCallback requestCert requestOCSP enableTrace minDHSize
  allowPartialTrustChain ciphers sigalgs ecdhCurve minVersion maxVersion secureOptions secureProtocol crl dhparam
  honorCipherOrder passphrase clientCertEngine privateKeyEngine privateKeyIdentifier sessionIdContext sessionTimeout
  ticketKeys localAddress localPort family hints autoSelectFamily autoSelectFamilyAttemptTimeout blockList noDelay
  keepAlive keepAliveInitialDelay allowHalfOpen highWaterMark onread
`
  .trim()
  .split(/\s+/);

/** What `https.Agent` takes beside those. */
export const AGENT_OPTIONS = [
  "keepAliveMsecs",
  "agentKeepAliveTimeoutBuffer",
  "maxSockets",
  "maxTotalSockets",
  "maxFreeSockets",
  "maxCachedSessions",
  "scheduling",
  "defaultPort",
  "protocol",
];

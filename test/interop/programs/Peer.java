// A TLS client and server. The README in this folder describes the commands.
import java.io.*;
import java.net.*;
import java.nio.file.*;
import java.security.*;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.Base64;
import javax.net.ssl.*;

public class Peer {
  static final byte[] REQUEST = "GET / HTTP/1.0\r\n\r\n".getBytes();
  static final char[] PASSWORD = "in memory".toCharArray();

  static X509Certificate[] certificates(String file) throws Exception {
    try (var input = new FileInputStream(file)) {
      return CertificateFactory.getInstance("X.509").generateCertificates(input).toArray(new X509Certificate[0]);
    }
  }

  static KeyStore emptyStore() throws Exception {
    var store = KeyStore.getInstance("JKS");
    store.load(null, null);
    return store;
  }

  static KeyManager[] keyManagers(String cert, String keyFile, boolean insist) throws Exception {
    var chain = certificates(cert);
    var der = Base64.getMimeDecoder().decode(Files.readString(Path.of(keyFile)).replaceAll("-----.*-----", ""));
    var key = KeyFactory.getInstance(chain[0].getPublicKey().getAlgorithm()).generatePrivate(new PKCS8EncodedKeySpec(der));
    if (insist) return new KeyManager[] {new Insisting(chain, key)};
    var store = emptyStore();
    store.setKeyEntry("own", key, PASSWORD, chain);
    var factory = KeyManagerFactory.getInstance(KeyManagerFactory.getDefaultAlgorithm());
    factory.init(store, PASSWORD);
    return factory.getKeyManagers();
  }

  record Insisting(X509Certificate[] chain, PrivateKey key) implements X509KeyManager {
    public String chooseClientAlias(String[] types, Principal[] issuers, Socket socket) { return "own"; }
    public String chooseServerAlias(String type, Principal[] issuers, Socket socket) { return null; }
    public String[] getClientAliases(String type, Principal[] issuers) { return new String[] {"own"}; }
    public String[] getServerAliases(String type, Principal[] issuers) { return null; }
    public X509Certificate[] getCertificateChain(String alias) { return chain; }
    public PrivateKey getPrivateKey(String alias) { return key; }
  }

  static SSLContext configure(String cert, String key, String ca, boolean insist) throws Exception {
    var trusted = emptyStore();
    if (!ca.isEmpty()) {
      for (var certificate : certificates(ca)) trusted.setCertificateEntry("entry" + trusted.size(), certificate);
    }
    var trust = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
    trust.init(trusted);
    var context = SSLContext.getInstance("TLS");
    context.init(cert.isEmpty() ? null : keyManagers(cert, key, insist), trust.getTrustManagers(), null);
    return context;
  }

  static int serve(SSLContext context, boolean mutual) throws IOException {
    var listener = (SSLServerSocket) context.getServerSocketFactory().createServerSocket(0, 50, InetAddress.getByName("127.0.0.1"));
    listener.setNeedClientAuth(mutual);
    var thread = new Thread(() -> {
      while (true) {
        try (var connection = (SSLSocket) listener.accept()) {
          connection.getInputStream().readNBytes(REQUEST.length);
          var body = mutual ? "Subject: " + connection.getSession().getPeerPrincipal().getName() + "\n" : "";
          connection.getOutputStream().write(("HTTP/1.0 200 ok\r\n\r\n" + body).getBytes());
        } catch (IOException refusal) {
          // The client reports it.
        }
      }
    });
    thread.setDaemon(true);
    thread.start();
    return listener.getLocalPort();
  }

  static String dial(SSLContext context, int port, String name) throws IOException {
    var raw = new Socket("127.0.0.1", port);
    try (var connection = (SSLSocket) context.getSocketFactory().createSocket(raw, name, port, true)) {
      var parameters = connection.getSSLParameters();
      parameters.setEndpointIdentificationAlgorithm("HTTPS");
      connection.setSSLParameters(parameters);
      connection.getOutputStream().write(REQUEST);
      return "ok " + new String(connection.getInputStream().readAllBytes());
    } catch (IOException refusal) {
      return "refused " + refusal;
    }
  }

  public static void main(String[] args) throws Exception {
    var lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = lines.readLine()) != null; ) {
      var fields = line.split("\t", -1);
      var serves = fields[0].equals("serve");
      var context = configure(fields[1], fields[2], fields[3], !serves && !fields[6].isEmpty());
      var answer = serves ? "ok " + serve(context, !fields[3].isEmpty()) : dial(context, Integer.parseInt(fields[4]), fields[5]);
      System.out.println(answer.replaceAll("\\s+", " "));
    }
  }
}

// Mutual TLS on loopback from keystore files. Each four arguments are the server's key store and trust store, then the
// client's. For each it prints "ok" with the client's name as the server saw it, or "refused".
import java.io.*;
import java.net.*;
import java.security.KeyStore;
import java.util.concurrent.FutureTask;
import javax.net.ssl.*;

public class KeystoreTls {
  static final String HOST = System.getProperty("host", "127.0.0.1");
  static final char[] PASSWORD = "changeit".toCharArray();

  static SSLContext configure(String keyStore, String trustStore) throws Exception {
    var keys = KeyManagerFactory.getInstance(KeyManagerFactory.getDefaultAlgorithm());
    keys.init(KeyStore.getInstance(new File(keyStore), PASSWORD), PASSWORD);
    var trust = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
    // No password, as for a service that sets only javax.net.ssl.trustStore.
    trust.init(KeyStore.getInstance(new File(trustStore), (char[]) null));
    var context = SSLContext.getInstance("TLS");
    context.init(keys.getKeyManagers(), trust.getTrustManagers(), null);
    return context;
  }

  static String shakeHands(SSLContext server, SSLContext client) throws Exception {
    var loopback = InetAddress.getByName("127.0.0.1");
    try (var listener = (SSLServerSocket) server.getServerSocketFactory().createServerSocket(0, 1, loopback)) {
      listener.setNeedClientAuth(true);
      new Thread(new FutureTask<>(() -> {
        try (var accepted = (SSLSocket) listener.accept()) {
          accepted.getOutputStream().write(("ok " + accepted.getSession().getPeerPrincipal().getName() + "\n").getBytes());
        }
        return null;
      })).start();
      try (var socket = (SSLSocket) client.getSocketFactory().createSocket(HOST, listener.getLocalPort())) {
        var parameters = socket.getSSLParameters();
        parameters.setEndpointIdentificationAlgorithm("HTTPS");
        socket.setSSLParameters(parameters);
        var answer = new BufferedReader(new InputStreamReader(socket.getInputStream())).readLine();
        return answer == null ? "refused" : answer;
      } catch (SSLException | SocketException refusal) {
        return "refused";
      }
    }
  }

  public static void main(String[] args) throws Exception {
    for (int at = 0; at < args.length; at += 4) {
      System.out.println(shakeHands(configure(args[at], args[at + 1]), configure(args[at + 2], args[at + 3])));
    }
  }
}

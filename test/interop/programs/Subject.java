// Prints the subject of each certificate in a file, as Kafka and OpenSearch take it.
import java.io.FileInputStream;
import java.io.PrintStream;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;

public class Subject {
  public static void main(String[] args) throws Exception {
    var out = new PrintStream(System.out, true, "UTF-8");
    for (var each : CertificateFactory.getInstance("X.509").generateCertificates(new FileInputStream(args[0]))) {
      out.println(((X509Certificate) each).getSubjectX500Principal().getName());
    }
  }
}

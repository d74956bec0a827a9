// Logs in with each JDBC address on standard input, and prints who the database takes it for, or why not.
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.sql.DriverManager;
import java.sql.SQLException;

public class Login {
  public static void main(String[] args) throws Exception {
    var lines = new BufferedReader(new InputStreamReader(System.in));
    for (String url; (url = lines.readLine()) != null; ) {
      try (var connection = DriverManager.getConnection(url)) {
        var row = connection.createStatement().executeQuery("SELECT current_user");
        row.next();
        System.out.println(row.getString(1));
      } catch (SQLException error) {
        System.out.println("refused " + error.getMessage().replaceAll("\\s+", " "));
      }
    }
  }
}

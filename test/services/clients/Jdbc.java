import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

/** Prints what pgJDBC sees, a line for each step. */
public class Jdbc {
  static void print(String step, ResultSet rows, String... columns) throws SQLException {
    List<String> lines = new ArrayList<>();
    while (rows.next()) {
      List<String> cells = new ArrayList<>();
      for (String column : columns) cells.add(rows.getString(column));
      lines.add(String.join(" ", cells));
    }
    System.out.println(step + ": " + String.join(", ", lines));
  }

  static void browse(DatabaseMetaData about) throws SQLException {
    print("catalogs", about.getCatalogs(), "TABLE_CAT");
    print("schemas", about.getSchemas(), "TABLE_SCHEM");
    print("tables", about.getTables(null, null, "%", new String[] {"TABLE"}), "TABLE_SCHEM", "TABLE_NAME");
    print("columns", about.getColumns(null, "filodb", "things", "%"), "COLUMN_NAME", "TYPE_NAME");
    print("digits", about.getColumns(null, null, "things", "price"), "COLUMN_SIZE", "DECIMAL_DIGITS");
    print("key", about.getPrimaryKeys(null, "filodb", "things"), "KEY_SEQ", "COLUMN_NAME");
    print("index", about.getIndexInfo(null, "filodb", "things", false, true), "INDEX_NAME", "COLUMN_NAME");
    print("references", about.getImportedKeys(null, "filodb", "things"), "FK_NAME");
    System.out.println("types: " + about.getTypeInfo().next());
  }

  /** From its fifth run on, a statement's values travel in binary. */
  static void prepared(Connection connection) throws SQLException {
    PreparedStatement select = connection.prepareStatement(
        "SELECT *, [n, NULL] AS list FROM things WHERE id = ? AND kind = ? AND x = ? AND ok = ? AND \"at\" = ? AND day = ? AND price = ?");
    Set<String> seen = new HashSet<>();
    for (int run = 0; run < 10; run++) {
      Object[] values = {9007199254740993L, "\u00e9", 0.5, true, OffsetDateTime.parse("2026-01-01T12:00:00.000001+02:00"),
          LocalDate.parse("1999-12-31"), new BigDecimal("-12345.006")};
      for (int at = 0; at < values.length; at++) select.setObject(at + 1, values[at]);
      ResultSet row = select.executeQuery();
      row.next();
      seen.add(List.of(row.getLong(1), row.getString(2).codePointAt(0), row.getInt(3), row.getDouble(4), row.getBoolean(5),
          row.getTimestamp(6).toInstant(), row.getDate(7), row.getBigDecimal(8), Arrays.toString((Object[]) row.getArray(9).getArray())).toString());
    }
    System.out.println("prepared: " + seen);
    System.out.println("described: " + connection.prepareStatement("SELECT price, n FROM things WHERE id = ?").getMetaData().getColumnTypeName(1));
  }

  static void batch(Connection connection, String... days) throws SQLException {
    PreparedStatement insert = connection.prepareStatement("INSERT INTO things (id, kind, day) VALUES (?, ?, ?)");
    for (int id = 0; id < 1000; id++) {
      insert.setLong(1, id);
      insert.setString(2, "batch " + days.length);
      insert.setString(3, days[id % days.length]);
      insert.addBatch();
    }
    try {
      System.out.println("batch: " + Arrays.stream(insert.executeBatch()).sum());
    } catch (BatchUpdateException error) {
      System.out.println("bad batch: " + error.getSQLState());
    }
  }

  public static void main(String[] args) throws SQLException {
    try (Connection connection = DriverManager.getConnection(args[0])) {
      browse(connection.getMetaData());
      prepared(connection);
      batch(connection, "2026-01-01");
      batch(connection, "2026-01-01", "never");
      connection.setAutoCommit(false);
      Statement statement = connection.createStatement();
      statement.setFetchSize(2);
      print("fetched", statement.executeQuery("FROM range(5)"), "range");
      connection.rollback();
      statement.setQueryTimeout(1);
      try {
        statement.executeQuery("SELECT count(*) FROM range(1000000000000) r(n) WHERE n % 7 = 8");
      } catch (SQLException error) {
        System.out.println("canceled: " + error.getSQLState() + " " + connection.isValid(5));
      }
    }
  }
}

import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.TreeMap;
import java.util.concurrent.FutureTask;
import java.util.zip.GZIPInputStream;
import java.util.zip.GZIPOutputStream;

/** Work that reaches malloc from a JVM: class loading, the JIT, threads, zlib, direct buffers. */
public class Service {
  static String churn(int seed) throws Exception {
    var hash = MessageDigest.getInstance("SHA-256");
    for (int round = 1; round <= 60; round++) {
      var records = new TreeMap<String, Integer>();
      for (int n = 0; n < round * 20; n++) records.merge("item " + n * seed % 1009, n, Integer::sum);
      var packed = new ByteArrayOutputStream();
      try (var out = new GZIPOutputStream(packed)) {
        out.write(records.toString().getBytes());
      }
      try (var in = new GZIPInputStream(new ByteArrayInputStream(packed.toByteArray()))) {
        byte[] text = in.readAllBytes();
        hash.update(ByteBuffer.allocateDirect(text.length + round * 4099).put(text).clear());
      }
    }
    return HexFormat.of().formatHex(hash.digest());
  }

  public static void main(String[] arguments) throws Exception {
    for (int wave = 0; wave < 4; wave++) {
      var tasks = new ArrayList<FutureTask<String>>();
      for (int n = 1; n <= 8; n++) {
        int seed = wave * 8 + n;
        var task = new FutureTask<>(() -> churn(seed));
        new Thread(task).start();
        tasks.add(task);
      }
      for (var task : tasks) System.out.println(task.get());
      System.gc(); // frees the direct buffers, from another thread
    }
    System.out.println("finished");
  }
}

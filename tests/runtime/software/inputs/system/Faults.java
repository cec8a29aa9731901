import java.io.RandomAccessFile;
import java.nio.channels.FileChannel;
import java.util.stream.IntStream;

/** The JVM turns faults into exceptions, and writes a report of one that it cannot explain. */
public class Faults {
  static int descend(int depth) {
    return descend(depth + 1) + 1;
  }

  static boolean throwing(Class<?> expected, Runnable action) {
    try {
      action.run();
      return false;
    } catch (Throwable thrown) {
      return expected.isInstance(thrown);
    }
  }

  static long count(int times, Class<?> expected, Runnable action) {
    return IntStream.range(0, times).parallel().filter(n -> throwing(expected, action)).count();
  }

  static int[] nothing;

  public static void main(String[] arguments) throws Exception {
    System.out.println("null " + count(20000, NullPointerException.class, () -> nothing[0]++));
    System.out.println("stack " + count(20, StackOverflowError.class, () -> descend(0)));

    try (var file = new RandomAccessFile("mapped", "rw")) {
      var mapped = file.getChannel().map(FileChannel.MapMode.READ_WRITE, 0, 1 << 20);
      file.setLength(0);
      // The error for a SIGBUS arrives late, by the next return from the VM at the latest.
      Runnable read = () -> { mapped.get(0); Thread.yield(); };
      System.out.println("truncated " + throwing(InternalError.class, read));
    }

    var field = sun.misc.Unsafe.class.getDeclaredField("theUnsafe");
    field.setAccessible(true);
    ((sun.misc.Unsafe) field.get(null)).putInt(0, 0);
  }
}

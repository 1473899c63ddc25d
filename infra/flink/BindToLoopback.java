import javassist.CannotCompileException;
import javassist.ClassPool;
import javassist.CtClass;
import javassist.expr.ExprEditor;
import javassist.expr.MethodCall;

/**
 * Writes a copy of Beam's server factory that listens on loopback, into the folder given as the argument.
 *
 * <p>Beam's job server, and its servers inside a task manager, take every interface whatever host they are given. They
 * ask for no password, and the job server runs any code that it is sent.
 */
public class BindToLoopback extends ExprEditor {
  private static final String FACTORY = "org.apache.beam.sdk.fn.server.ServerFactory$InetSocketAddressServerFactory";

  @Override
  public void edit(MethodCall call) throws CannotCompileException {
    if (call.getMethodName().equals("forPort")) {
      call.replace("$_ = " + call.getClassName() + ".forAddress(new java.net.InetSocketAddress(\"127.0.0.1\", $1));");
    }
  }

  public static void main(String[] arguments) throws Exception {
    CtClass factory = ClassPool.getDefault().get(FACTORY);
    factory.instrument(new BindToLoopback());
    if (!factory.isModified()) {
      throw new IllegalStateException("cannot keep Beam on loopback: " + FACTORY + " has changed");
    }
    factory.writeFile(arguments[0]);
  }
}

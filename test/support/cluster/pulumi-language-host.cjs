// Stands in for pulumi-language-nodejs, which no package registry carries. Like it, this only starts the SDK's runner
// on the entry point that the engine has read from Pulumi.yaml. The runner loads the program and sets up ts-node.
const { spawn } = require("node:child_process");
const { createRequire } = require("node:module");
const path = require("node:path");

const fromSdk = createRequire(require.resolve("@pulumi/pulumi"));
const grpc = fromSdk("@grpc/grpc-js");
const { LanguageRuntimeService } = fromSdk("./proto/language_grpc_pb");
const { GetRequiredPluginsResponse, RunResponse } = fromSdk("./proto/language_pb");
const { PluginInfo } = fromSdk("./proto/plugin_pb");

const engineAddress = process.argv.at(-1);
/** The runner's exit code once it has reported the error itself. */
const REPORTED = 32;

function run({ request }, respond) {
  const info = request.getInfo();
  const folder = info.getProgramDirectory();
  const { typescript = true, tsconfig } = info.getOptions()?.toJavaScript() ?? {};
  const flags = {
    monitor: request.getMonitorAddress(),
    engine: engineAddress,
    organization: request.getOrganization(),
    project: request.getProject(),
    "root-directory": info.getRootDirectory(),
    stack: request.getStack(),
    pwd: folder,
    parallel: request.getParallel(),
    "dry-run": request.getDryrun(),
  };
  const env = {
    ...process.env,
    PULUMI_CONFIG: JSON.stringify(Object.fromEntries(request.getConfigMap().toArray())),
    PULUMI_CONFIG_SECRET_KEYS: JSON.stringify(request.getConfigsecretkeysList()),
    PULUMI_NODEJS_TYPESCRIPT: String(typescript),
    PULUMI_NODEJS_TSCONFIG_PATH: tsconfig,
  };
  const runner = createRequire(path.join(folder, "index.js")).resolve("@pulumi/pulumi/cmd/run");
  const args = [runner, ...Object.entries(flags).map(([name, value]) => `--${name}=${value}`), info.getEntryPoint()];
  const program = spawn(process.execPath, args, { cwd: folder, env, stdio: "inherit" });
  process.on("exit", () => program.kill());
  program.on("close", (code) => {
    const response = new RunResponse();
    if (code === REPORTED) response.setBail(true);
    else if (code !== 0) response.setError(`the program exited with ${code}`);
    respond(null, response);
  });
}

const server = new grpc.Server();
server.addService(LanguageRuntimeService, {
  run,
  getPluginInfo: (_, respond) => respond(null, new PluginInfo()),
  // The providers are on PATH, or beside the engine.
  getRequiredPlugins: (_, respond) => respond(null, new GetRequiredPluginsResponse()),
});
server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (error, port) => {
  if (error) throw error;
  console.log(port);
});
process.on("SIGINT", () => process.exit());

// An engine that is killed, or ends early, does not stop its plugins.
const enginePid = process.ppid;
setInterval(() => process.ppid !== enginePid && process.exit(), 1000).unref();

// The main job through Pulumi's engine. It prints what a second update would change.
module.exports = async function up({ LocalWorkspace }, { WebhookTLS }, namespace) {
  const program = async () => {
    new WebhookTLS("hook", { namespace, service: "hook", validating: [{ name: "hook.example.com" }] });
  };
  const stack = await LocalWorkspace.createStack(
    { projectName: "install", stackName: namespace, program },
    { workDir: "." },
  );
  await stack.up();
  console.log(JSON.stringify((await stack.preview()).changeSummary));
};

const fs = require("node:fs");

process.on("exit", () => {
  // On Linux, maxRSS also counts the process that this one was forked from.
  const status = fs.existsSync("/proc/self/status") ? fs.readFileSync("/proc/self/status", "utf8") : "";
  const kibibytes = /^VmHWM:\s*(\d+)/m.exec(status)?.[1] ?? process.resourceUsage().maxRSS;
  fs.writeSync(2, `\nprobe ${performance.now() / 1000} ${kibibytes / 1024}\n`);
});

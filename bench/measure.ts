import { spawnSync } from "node:child_process";
import path from "node:path";

export interface Sample {
  seconds: number;
  /** Peak resident memory. Only Node processes report it. */
  mebibytes: number;
}

/** For `node --require`: it prints the process's time and peak memory as it exits. */
export const probe = path.join(__dirname, "probe.cjs");

export function readProbe(stderr: string): Sample {
  const [, seconds, mebibytes] = /^probe (\S+) (\S+)$/m.exec(stderr) ?? [];
  return { seconds: Number(seconds), mebibytes: Number(mebibytes) };
}

/** Wall time of a whole process, which must succeed. */
export function timeProcess(command: string, args: string[], env: NodeJS.ProcessEnv = {}): Sample {
  const start = performance.now();
  const { status, stderr } = spawnSync(command, args, {
    env: { ...process.env, ...env },
    stdio: ["ignore", "ignore", "pipe"],
    encoding: "utf8",
  });
  if (status !== 0) throw new Error(`${command} ${args.join(" ")} failed: ${stderr}`);
  return { ...readProbe(stderr), seconds: (performance.now() - start) / 1000 };
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

/** Takes the contenders in turn, so that a change in the machine's load falls on all alike. */
export async function medians<Name extends string>(
  rounds: number,
  contenders: Record<Name, () => Sample | Promise<Sample>>,
): Promise<Record<Name, Sample>> {
  const names = Object.keys(contenders) as Name[];
  const samples = names.map((): Sample[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, name] of names.entries()) samples[index].push(await contenders[name]());
  }
  const summary = (all: Sample[]): Sample => ({
    seconds: median(all.map(({ seconds }) => seconds)),
    mebibytes: median(all.map(({ mebibytes }) => mebibytes)),
  });
  return Object.fromEntries(names.map((name, index) => [name, summary(samples[index])])) as Record<Name, Sample>;
}

export function show(label: string, { seconds, mebibytes }: Sample): void {
  const time = seconds < 0.01 ? `${(seconds * 1000).toFixed(3)} ms` : `${seconds.toFixed(2)} s`;
  console.log(`  ${label.padEnd(52)}${time.padStart(10)}${mebibytes ? `${mebibytes.toFixed(0).padStart(7)} MiB` : ""}`);
}

/** A missed target is reported, and fails nothing. */
export function target(label: string, value: number, most: number): void {
  const verdict = value <= most ? "met" : "MISSED";
  console.log(
    `  ${label.padEnd(52)}${value.toPrecision(3).padStart(10)}   at most ${+most.toPrecision(3)}: ${verdict}`,
  );
}

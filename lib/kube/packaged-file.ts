import { existsSync } from "node:fs";
import { join } from "node:path";
import { CertloomError } from "../errors";

/** The path of a file in the installed package's build folder. */
export function packagedFile(name: string): string {
  const path = typeof __dirname === "string" ? join(__dirname, "../../build", name) : "";
  if (existsSync(path)) return path;
  const message = `certloom's ${name} is not beside its code. If this program is bundled, mark certloom as external.`;
  throw new CertloomError("FILE_ERROR", message);
}

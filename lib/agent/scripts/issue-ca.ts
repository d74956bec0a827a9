import { reconcileCa } from "../issue/ca";
import { start } from "../main";

start(reconcileCa);

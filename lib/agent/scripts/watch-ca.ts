import { start } from "../main";
import { watchCa } from "../watch/ca";

start(watchCa);

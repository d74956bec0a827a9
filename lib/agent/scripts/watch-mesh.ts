import { start } from "../main";
import { watchMesh } from "../watch/mesh";

start(watchMesh);

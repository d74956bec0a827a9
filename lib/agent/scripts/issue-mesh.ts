import { reconcileMesh } from "../issue/mesh";
import { start } from "../main";

start(reconcileMesh);

import { HOUR, YEAR } from "../formats/duration";

/** Apart from the parsers, so that the agent's script is without them. */
export const DEFAULT_WAITS = { overlap: YEAR, propagation: HOUR };

import { v4 } from "uuid";
import type { Random } from "../agents/ports.ts";

export const realRandom: Random = { next: Math.random, uuid: () => v4() };

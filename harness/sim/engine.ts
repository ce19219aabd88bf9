import { setFlagsFromString } from "node:v8";

/**
 * While thousands of agents join at once, their messages outlive several garbage collections. V8 concludes that all
 * messages are long-lived, and puts them straight into old space for the rest of the run, which makes it a fifth slower.
 */
export function tuneEngine(): void {
  setFlagsFromString("--no-allocation-site-pretenuring");
}

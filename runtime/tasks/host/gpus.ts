import { findProgram } from "./files.ts";
import { type Card, type Device, type Inventory, readInventory } from "./nvidia-smi.ts";

export interface Gpus {
  /** Never falls, so that device numbers keep their meaning. A lost card is a `problem`. */
  readonly count: number;
  /** As constraints write it, such as `T4`. Absent if the cards differ. */
  readonly model?: string;
  /** A device that is counted cannot be used, so the node should take no work. */
  readonly problem?: string;
  /** Why some device is not counted, as a sentence for the log. The node is healthy. */
  readonly notice?: string;
}

export interface GpuWatch {
  current(): Gpus;
  close(): void;
}

interface GpuTiming {
  readonly intervalMs: number;
  readonly timeoutMs: number;
}

const DEFAULT_TIMING: GpuTiming = { intervalMs: 30_000, timeoutMs: 20_000 };

/** The devices that the agent was told to keep to, if any. As in CUDA, a negative index ends the list. */
function allowedIds(): string[] | undefined {
  const list = process.env.CUDA_VISIBLE_DEVICES?.replace(/(^|,)\s*-.*/, "");
  return list === undefined ? undefined : (list.match(/[^,\s]+/g) ?? []);
}

/** What an index, a UUID or the start of one UUID stands for. A split card stands for its instances. */
function devicesNamed(id: string, { cards, listsInstances }: Inventory): readonly Device[] {
  const instances = cards.flatMap((card) => card.instances);
  const exact = instances.filter(({ uuid }) => uuid === id);
  if (exact.length > 0) return exact;
  // The operator's word stands where it cannot be checked, as for the older form MIG-GPU-UUID/GI/CI.
  const parent = cards.find(({ uuid }) => id.startsWith(listsInstances ? `MIG-${uuid}/` : "MIG-"));
  if (parent) return [{ ...parent, uuid: id }];
  const matches = [
    ...cards.filter(({ index, uuid }) => (/^\d+$/.test(id) ? index === Number(id) : uuid.startsWith(id))).map(partsOf),
    ...instances.filter(({ uuid }) => uuid.startsWith(id)).map((instance) => [instance]),
  ];
  return matches.length === 1 ? matches.flat() : [];
}

function partsOf(card: Card): readonly Device[] {
  return card.instances.length > 0 ? card.instances : [card];
}

/** One for all the nodes of a process. */
class Detector {
  readonly listeners = new Set<() => void>();
  readonly ready: Promise<void>;
  gpus: Gpus = { count: 0 };
  /** By device number. Only ever appended to. */
  private readonly devices: Device[] = [];
  private inventory: Inventory = { cards: [] };
  private readonly allowed = allowedIds();
  private readonly timer: NodeJS.Timeout;
  private isAsking = false;

  constructor(
    private readonly program: string,
    private readonly timing: GpuTiming,
  ) {
    this.ready = this.poll();
    this.timer = setInterval(() => void this.poll(), timing.intervalMs).unref();
  }

  close(): void {
    clearInterval(this.timer);
  }

  /** CUDA skips a broken card when it counts and cannot count MIG instances, so then only a UUID is safe. */
  cudaId(deviceNumber: number): string | undefined {
    const device = this.devices[deviceNumber];
    if (!device) return undefined;
    const { cards, error } = this.inventory;
    const indexesHold =
      !error && cards[device.index]?.uuid === device.uuid && cards.every((card) => card.instances.length === 0);
    const isNamedByUuid = this.allowed?.some((id) => id.startsWith("GPU-") && device.uuid.startsWith(id));
    return indexesHold && !isNamedByUuid ? String(device.index) : device.uuid;
  }

  /** Starts no second `nvidia-smi` beside one that is stuck. */
  private poll(): Promise<void> {
    if (this.isAsking) return Promise.resolve();
    this.isAsking = true;
    return new Promise((resolve) => {
      const settle = (inventory: Inventory): void => {
        clearTimeout(overdue);
        this.update(inventory);
        resolve();
      };
      const overdue = setTimeout(() => settle({ cards: [], error: "it does not answer" }), this.timing.timeoutMs);
      void readInventory(this.program, this.timing.timeoutMs)
        // Spawning can throw when the machine is out of memory, which says nothing about its cards.
        .catch(() => this.inventory)
        .then((inventory) => {
          this.isAsking = false;
          settle(inventory);
        });
    });
  }

  private update(inventory: Inventory): void {
    this.inventory = inventory;
    const offered = this.allowed?.flatMap((id) => devicesNamed(id, inventory)) ?? inventory.cards.flatMap(partsOf);
    const working = new Set([...inventory.cards.flatMap(partsOf), ...offered].map(({ uuid }) => uuid));
    const lost = this.devices.filter(({ uuid }) => !working.has(uuid));
    // While a card is missing, an index may name another card than the one that was meant.
    if (lost.length === 0) {
      for (const device of offered) {
        if (!this.devices.some(({ uuid }) => uuid === device.uuid)) this.devices.push(device);
      }
    }
    const [model, otherModel] = new Set(this.devices.map((device) => device.model));
    const gpus: Gpus = {
      count: this.devices.length,
      ...(model && !otherModel && { model }),
      ...(lost.length > 0 ? { problem: problemOf(lost, inventory) } : this.notice()),
    };
    if (JSON.stringify(gpus) === JSON.stringify(this.gpus)) return;
    this.gpus = gpus;
    for (const listener of this.listeners) listener();
  }

  private notice(): Pick<Gpus, "notice"> {
    const { inventory } = this;
    const unknown = this.allowed?.filter((id) => devicesNamed(id, inventory).length === 0) ?? [];
    const cause = inventory.error
      ? `nvidia-smi failed: ${inventory.error.replace(/\.$/, "")}`
      : unknown.length > 0 && `CUDA_VISIBLE_DEVICES names ${unknown.join(", ")}, which nvidia-smi does not list`;
    return cause ? { notice: `GPUs offered here: ${this.devices.length}. ${cause}.` } : {};
  }
}

function problemOf(lost: readonly Device[], { cards, error }: Inventory): string {
  const names = lost.map(({ uuid, index }) => (uuid.startsWith("MIG-") ? uuid : index));
  const isSplit = lost.every(({ uuid }) => cards.some((card) => card.uuid === uuid));
  const cause = error ?? (isSplit ? "split with MIG" : "no longer listed");
  return `GPU ${names.join(", ")} cannot be used (nvidia-smi: ${cause})`;
}

const detectors = new Map<string, Detector>();

function detectorKey(program: string | undefined): string {
  return JSON.stringify([program, process.env.CUDA_VISIBLE_DEVICES]);
}

/** For `CUDA_VISIBLE_DEVICES`. The node numbers its devices from 0, also where they are declared and not detected. */
export function deviceList(devices: readonly number[]): string {
  const detector = detectors.size > 0 ? detectors.get(detectorKey(findProgram("nvidia-smi"))) : undefined;
  const allowed = allowedIds();
  return devices.map((device) => detector?.cudaId(device) ?? allowed?.[device] ?? device).join(",");
}

/** Detects GPUs now and at intervals, and calls `onChange` when `current` differs. Idle without `nvidia-smi`. */
export async function watchGpus(onChange: () => void, timing = DEFAULT_TIMING): Promise<GpuWatch> {
  const program = allowedIds()?.length === 0 ? undefined : findProgram("nvidia-smi");
  if (!program) return { current: () => ({ count: 0 }), close: () => {} };
  const key = detectorKey(program);
  const detector = detectors.get(key) ?? new Detector(program, timing);
  detectors.set(key, detector);
  let isReady = false;
  const listener = (): void => {
    if (isReady) onChange();
  };
  detector.listeners.add(listener);
  await detector.ready;
  isReady = true;
  return {
    current: () => detector.gpus,
    close: () => {
      if (!detector.listeners.delete(listener) || detector.listeners.size > 0) return;
      detector.close();
      detectors.delete(key);
    },
  };
}

/** The GPUs at this moment. */
export async function detectGpus(): Promise<Gpus> {
  const watch = await watchGpus(() => {});
  watch.close();
  return watch.current();
}

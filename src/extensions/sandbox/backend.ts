/** What isolates a command. The default is bubblewrap, on Linux. */
export interface SandboxBackend {
  /**
   * Runs a command, and resolves with its exit code once all its processes have ended. When the signal aborts, it
   * ends them, and resolves with whatever code. Where it cannot isolate the command, it rejects and runs nothing.
   */
  run(command: SandboxCommand): Promise<number>;
}

/** One command, and all that it may reach. Paths are the worker's, and absolute. */
export interface SandboxCommand {
  /** For bash. */
  script: string;
  /** The working folder, and the only one of the worker's that it may write to. */
  workspace: string;
  /** What it may read beside the system's programs and libraries. */
  readable: readonly string[];
  /** What it must not see. If a readable or a system folder holds one of these, the backend must refuse. */
  hidden: readonly string[];
  /** Its variables, beside those that the backend sets. It inherits none. */
  env: Readonly<Record<string, string>>;
  /** Its only way out: an HTTP proxy on a Unix socket, and the PEM file of the authority that the proxy signs with. */
  proxy?: { socket: string; certificate: string };
  signal: AbortSignal;
  /** Takes stdout and stderr, in the order in which they were written. */
  onOutput(bytes: Uint8Array): void;
}

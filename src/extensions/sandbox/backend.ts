/** Isolates and runs the sandbox's commands. The default backend is bubblewrap, on Linux. */
export interface SandboxBackend {
  /**
   * Runs a command, and resolves with its exit code once all its processes have ended. When the signal
   * aborts, `run` kills those processes and resolves with any exit code. If it cannot isolate the command, it
   * runs nothing and rejects.
   */
  run(command: SandboxCommand): Promise<number>;
}

/** One command, and everything that it may reach. Paths are absolute paths on the worker. */
export interface SandboxCommand {
  /** The bash script to run. */
  script: string;
  /** The working folder. It is the only folder of the worker that the command may write to. */
  workspace: string;
  /** The paths that the command may read, besides the system's programs and libraries. */
  readable: readonly string[];
  /**
   * The paths that the command must not see. If one is inside a readable folder or a system folder, the
   * backend must reject.
   */
  hidden: readonly string[];
  /**
   * The command's variables, besides those that the backend sets. The command inherits none from the worker.
   */
  env: Readonly<Record<string, string>>;
  /**
   * The command's only access to the network: the Unix socket of an HTTP proxy, and the PEM file of the
   * certificate authority that the proxy signs with.
   */
  proxy?: { socket: string; certificate: string };
  signal: AbortSignal;
  /** Receives stdout and stderr, in the order in which they were written. */
  onOutput(bytes: Uint8Array): void;
}

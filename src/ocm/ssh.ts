import { boundedText } from './fields.js';

/**
 * `user@host[:port]/path`, or scp's `user@host:/path`. People paste it into a shell, so it holds nothing that a shell or ssh would act on: other
 * characters in the path must be percent-encoded.
 */
export const sshUriField = boundedText(2048).regex(
  /^(?:(?:ssh|sftp):\/\/)?\w[\w.+=-]*@(?:[a-z0-9][a-z0-9.-]*|\[[0-9a-f:.]+\])(?::\d{0,5})?(?:\/[\p{L}\p{N}_./%+,=@:~-]*)?$/iu,
  'must be an address such as user@host:22/path',
);

export function sshHost(uri: string): string | undefined {
  return /@(\[.*?\]|[^:/]*)/.exec(uri)?.[1]?.toLowerCase();
}

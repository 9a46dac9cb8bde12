import type { Child, PropsWithChildren } from 'hono/jsx';
import { href, plain } from './words.js';

export type Tone = 'good' | 'warn' | 'bad' | 'calm';

/** Text from a user or a peer. Its direction stays its own. */
export function Name({ children }: { children: string }) {
  return <bdi>{plain(children).trim() || '(no name)'}</bdi>;
}

export function Note({ tone, children }: PropsWithChildren<{ tone: Tone }>) {
  return (
    <div class={`note ${tone}`} role={tone === 'bad' ? 'alert' : tone === 'good' ? 'status' : undefined}>
      {children}
    </div>
  );
}

export function Badge({ tone, children }: PropsWithChildren<{ tone: Tone }>) {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Empty({ title, children }: PropsWithChildren<{ title: string }>) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

/** A value to copy: one click selects all of it. */
export function Copy({ label, children }: { label: string; children: string }) {
  return (
    <figure class="copy">
      <figcaption>{label}</figcaption>
      <code>{plain(children)}</code>
    </figure>
  );
}

/** Terms with their values. One without a value is left out. */
export function Facts({ of }: { of: Record<string, Child> }) {
  return (
    <dl class="facts">
      {Object.entries(of).map(
        ([term, value]) =>
          value && (
            <div>
              <dt>{term}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

const DRAWINGS = {
  folder: 'M3 6h6l2 2.5h10V19H3z',
  file: 'M6 3h8l5 5v13H6zM14 3v5h5',
  app: 'M3 5h18v14H3zM3 9.5h18',
  person: 'M12 4a4 4 0 1 0 0 8a4 4 0 0 0 0-8M4.5 20.5c1-7 14-7 15 0',
  mail: 'M3 6h18v13H3zM3 7l9 6.5l9-6.5',
  key: 'M7 8a4 4 0 1 0 0 8a4 4 0 0 0 0-8M11 12h10v4M17 12v3',
};
export type Drawing = keyof typeof DRAWINGS;

export function Icon({ of }: { of: Drawing }) {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={DRAWINGS[of]} />
    </svg>
  );
}

export function drawingOf({
  resourceType,
  protocols,
}: {
  resourceType: string;
  protocols: readonly string[];
}): Drawing {
  if (protocols.every((protocol) => protocol === 'webapp')) return 'app';
  return resourceType === 'file' ? 'file' : 'folder';
}

/** One entry of a `<ul class="rows">`. */
export function Row({ icon, actions, children }: PropsWithChildren<{ icon: Drawing; actions?: Child }>) {
  return (
    <li>
      <Icon of={icon} />
      <div class="what">{children}</div>
      {actions && <div class="actions">{actions}</div>}
    </li>
  );
}

/** The link to the next page of a list, if there is one. `name` is the parameter that takes the cursor. */
export function More(
  props: PropsWithChildren<{ path: string; next: string | null; name?: string; keep?: Record<string, string> }>,
) {
  const { path, next, name = 'cursor', keep, children } = props;
  return next ? (
    <p class="more">
      <a href={href(path, { ...keep, [name]: next })}>{children}</a>
    </p>
  ) : null;
}

export function Back({ to, children }: PropsWithChildren<{ to: string }>) {
  return (
    <p class="back">
      <a href={to}>{children}</a>
    </p>
  );
}

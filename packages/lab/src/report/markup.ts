/** Markup in which every interpolated string is text. */

export interface Markup {
  readonly source: string;
}

export type Content = Markup | string | number | false | undefined | readonly Content[];

/** For HTML and SVG alike. Attribute values must be in double quotes. */
export function html(literals: TemplateStringsArray, ...values: Content[]): Markup {
  return { source: literals.map((literal, i) => literal + render(values[i])).join('') };
}

/** Without the characters that XML forbids, or that would reorder the text around them. */
export function legible(text: string): string {
  return text.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\p{Noncharacter_Code_Point}]/gu, '\uFFFD');
}

function render(content: Content): string {
  if (content === undefined || content === false) return '';
  if (typeof content === 'object') return 'source' in content ? content.source : content.map(render).join('');
  return legible(String(content)).replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

// Light or dark: as the system has it, until the reader chooses.

const systemIsLight = matchMedia("(prefers-color-scheme: light)");
const colours = new Map();

/** The style sheet's colour of this name, for a canvas. */
export function colour(name) {
  if (!colours.has(name)) {
    colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return colours.get(name);
}

export const currentTheme = () => document.documentElement.dataset.theme;

export function setUpTheme(button) {
  const other = () => (currentTheme() === "dark" ? "light" : "dark");
  function apply() {
    const system = systemIsLight.matches ? "light" : "dark";
    document.documentElement.dataset.theme = localStorage.getItem("theme") ?? system;
    button.textContent = other() === "dark" ? "Dark" : "Light";
    button.ariaLabel = `Switch to the ${other()} theme`;
    colours.clear();
  }
  button.onclick = () => {
    localStorage.setItem("theme", other());
    apply();
  };
  systemIsLight.onchange = apply;
  apply();
}

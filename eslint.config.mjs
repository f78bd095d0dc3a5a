// The page's first scripts begin with `// @ts-nocheck`. Every other one is linted here and type-checked by tsc.

import { readFileSync, readdirSync } from "node:fs";
import js from "@eslint/js";
import globals from "globals";

const FOLDER = "monitor/web/static/js";
const checked = readdirSync(FOLDER)
  .map((name) => `${FOLDER}/${name}`)
  .filter((path) => !readFileSync(path, "utf8").startsWith("// @ts-nocheck"));

export default [
  {
    files: checked,
    languageOptions: { globals: globals.browser },
    rules: {
      ...js.configs.recommended.rules,
      eqeqeq: ["error", "always", { null: "ignore" }],
      "no-restricted-properties": ["error", { property: "innerHTML", message: "Users' text must stay text." }],
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
];

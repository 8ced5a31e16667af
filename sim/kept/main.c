/* Plays the script in one file, as run.py defines it, and writes the answers to another. */

#include <stdio.h>

#include EMPC_BOUND_HEADER

enum { SET = 1, CLEAR = 2 };

int main(int argc, char **argv)
{
    int32_t row[1 + EMPC_BOUND_OUTPUTS + EMPC_BOUND_PARAMETERS];
    int32_t answer[EMPC_BOUND_OUTPUTS + 1];
    EMPC_BOUND_STATE state;
    FILE *source = argc == 3 ? fopen(argv[1], "rb") : NULL;
    FILE *sink = source ? fopen(argv[2], "wb") : NULL;

    if (!sink) {
        perror("cannot open the files of the script and the answers");
        return 1;
    }
    EMPC_BOUND_CLEAR(&state);
    while (fread(row, sizeof row, 1, source) == 1) {
        if (row[0] == SET) {
            EMPC_BOUND_SET(&state, row + 1);
        } else if (row[0] == CLEAR) {
            EMPC_BOUND_CLEAR(&state);
        }
        answer[EMPC_BOUND_OUTPUTS] =
            (int32_t)EMPC_BOUND_STEP(&state, row + 1 + EMPC_BOUND_OUTPUTS, answer);
        fwrite(answer, sizeof answer, 1, sink);
    }
    return ferror(source) || ferror(sink) || fclose(source) || fclose(sink);
}

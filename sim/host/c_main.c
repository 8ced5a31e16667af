/* Runs a controller on every row of lanes in one file, and writes the answers to another.
 *
 * Both files hold native int32_t values. A row of answers has the outputs, then the status.
 * The compiler's command line defines the EMPC_BOUND_ names.
 */

#include <stdio.h>

#include EMPC_BOUND_HEADER

int main(int argc, char **argv)
{
    int32_t lanes[EMPC_BOUND_PARAMETERS];
    int32_t answer[EMPC_BOUND_OUTPUTS + 1];
    FILE *source = argc == 3 ? fopen(argv[1], "rb") : NULL;
    FILE *sink = source ? fopen(argv[2], "wb") : NULL;

    if (!sink) {
        perror("cannot open the files of lanes and answers");
        return 1;
    }
    while (fread(lanes, sizeof lanes, 1, source) == 1) {
        answer[EMPC_BOUND_OUTPUTS] = (int32_t)EMPC_BOUND_EVALUATE(lanes, answer);
        fwrite(answer, sizeof answer, 1, sink);
    }
    return ferror(source) || ferror(sink) || fclose(source) || fclose(sink);
}

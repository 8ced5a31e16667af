/* Runs a controller on every row of lanes in one file, and writes the answers to another.
 *
 * Both files hold native int32_t values. The answers start with the controller's digest; each row
 * then has the outputs and the status. The compiler's command line defines the HOST_ names.
 */

#include <stdio.h>

#include HOST_HEADER

int main(int argc, char **argv)
{
    const uint32_t digest = HOST_DIGEST;
    int32_t lanes[HOST_PARAMETERS];
    int32_t answer[HOST_OUTPUTS + 1];
    FILE *source = argc == 3 ? fopen(argv[1], "rb") : NULL;
    FILE *sink = source ? fopen(argv[2], "wb") : NULL;

    if (!sink) {
        perror("cannot open the files of lanes and answers");
        return 1;
    }
    fwrite(&digest, sizeof digest, 1, sink);
    while (fread(lanes, sizeof lanes, 1, source) == 1) {
        answer[HOST_OUTPUTS] = (int32_t)HOST_EVALUATE(lanes, answer);
        fwrite(answer, sizeof answer, 1, sink);
    }
    return ferror(source) || ferror(sink) || fclose(source) || fclose(sink);
}

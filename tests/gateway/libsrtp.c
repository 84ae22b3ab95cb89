/* One SRTCP packet through libsrtp, with AEAD_AES_128_GCM and an MKI. All values are hexadecimal.
 *
 *     srtcp encrypt|authenticate|open KEY_AND_SALT MKI PACKET
 */

#include <srtp2/srtp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int from_hex(const char *text, unsigned char *octets, int room)
{
    int len = 0;
    while (len < room && sscanf(text + 2 * len, "%2hhx", &octets[len]) == 1)
        len++;
    return len;
}

static void check(const char *step, srtp_err_status_t status)
{
    if (status != srtp_err_status_ok) {
        fprintf(stderr, "%s: libsrtp error %d\n", step, (int)status);
        exit(1);
    }
}

int main(int argc, char **argv)
{
    if (argc != 5)
        return 2;
    const char *action = argv[1];
    int opening = strcmp(action, "open") == 0;

    _Alignas(4) unsigned char packet[2048];
    unsigned char key[SRTP_MAX_KEY_LEN] = {0}, mki[16];
    from_hex(argv[2], key, sizeof key);
    srtp_master_key_t master = {.key = key, .mki_id = mki, .mki_size = from_hex(argv[3], mki, sizeof mki)};
    srtp_master_key_t *masters[] = {&master};
    int len = from_hex(argv[4], packet, sizeof packet / 2);

    srtp_policy_t policy = {.keys = masters, .num_master_keys = 1};
    policy.ssrc.type = opening ? ssrc_any_inbound : ssrc_any_outbound;
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
    if (strcmp(action, "authenticate") == 0)
        policy.rtcp.sec_serv = sec_serv_auth;

    srtp_t session;
    check("init", srtp_init());
    check("create", srtp_create(&session, &policy));
    check(action, opening ? srtp_unprotect_rtcp_mki(session, packet, &len, 1)
                          : srtp_protect_rtcp_mki(session, packet, &len, 1, 0));

    for (int at = 0; at < len; at++)
        printf("%02x", packet[at]);
    return 0;
}

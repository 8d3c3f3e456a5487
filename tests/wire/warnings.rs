//! The texts of TS 24.282 table 4.9.2-2 that one-to-one and group requests can get.

pub const W110: &str = "110 user declined the call invitation";
pub const W113: &str = "113 group document does not exist";
pub const W115: &str = "115 group is disabled";
pub const W116: &str = "116 user is not part of the MCData group";
pub const W120: &str = "120 user is not affiliated to this group";
pub const W142: &str = "142 unable to determine the controlling function";
pub const W145: &str = "145 unable to determine called party";
pub const W149: &str = "149 SIP INFO request pending";
pub const W150: &str = "150 invalid combinations of data received in MIME body";
pub const W167: &str = "167 call is not allowed on the preconfigured group";
pub const W168: &str = "168 alert is not allowed on the preconfigured group";
pub const W176: &str = "176 user not authorized to request for binding/unbinding of a functional alias with the MCData group(s) for the MCData user";
pub const W177: &str = "177 unable to determine target functional alias or group for creating/removing a binding information for the MCData user";
pub const W178: &str = "178 MCData group binding already exists with other functional alias";
pub const W198: &str = "198 no users are affiliated to this group";
pub const W199: &str = "199 expected MIME bodies not in the request";
pub const W200: &str = "200 user not authorised to transmit data";
pub const W201: &str = "201 user not authorised to transmit data on this group identity";
pub const W202: &str = "202 user not authorised for one-to-one MCData communications due to exceeding the maximum amount of data that can be sent in a single request";
pub const W203: &str = "203 message too large to send over signalling control plane";
pub const W204: &str = "204 unable to determine targeted user for one-to-one SDS";
pub const W205: &str = "205 unable to determine targeted user for one-to-one FD";
pub const W206: &str = "206 short data service not allowed for this group";
pub const W207: &str = "207 SDS services not supported for this group";
pub const W208: &str = "208 user not authorised for MCData communications on this group identity due to exceeding the maximum amount of data that can be sent in a single request";
pub const W213: &str = "213 file distribution not allowed for this group";
pub const W214: &str = "214 FD services not supported for this group";
pub const W216: &str = "216 unable to correlate the disposition notification";
pub const W217: &str =
    "217 user not authorised for SDS communications on this group identity due to message size";
pub const W218: &str =
    "218 user not authorised for one-to-one SDS communications due to message size";
pub const W219: &str =
    "219 user not authorised for FD communications on this group identity due to file size";
pub const W220: &str = "220 user not authorised for FD communications due to file size";
pub const W221: &str = "221 user not authorised to initiate one-to-one SDS session";
pub const W222: &str =
    "222 user not authorised to initiate group SDS session on this group identity";
pub const W227: &str = "227 unable to determine targeted user for one-to-one IP Connectivity";
pub const W229: &str = "229 one-to-one MCData communication not authorised to the targeted user";
pub const W230: &str =
    "230 one-to-one MCData communication not authorised from this originating user";
pub const W233: &str = "233 user not authorised to initiate emergency communication";
pub const W236: &str = "236 user not authorised to initiate imminent peril communication";

"""The words of brokers' statements and funds' holdings files. No other module knows a vendor.

Words are compared as `fold` leaves them, and the earlier of two in a list is preferred.
"""

import re
import unicodedata
from functools import lru_cache

from cvaropt.data.text import vocabulary
from cvaropt.data.text.numbers import CURRENCY
from cvaropt.data.text.vocabulary import fold, words

TICKER = words(
    "ticker tickers symbol symbols holdingticker stockticker issuerticker emittententicker "
    "tickersymbol securitysymbol symbolcusip symbolisin symboolisin tickerisin símboloisin "
    "simboloisin codeisin slice epic tradingsymbol tickerdellemittente tickerdelemisor "
    "tickerémetteur beurscode kürzel mnemo kortnamn "
    "证券代码 股票代码 銘柄コード 銘柄コードティッカー 종목코드"
)
NAME = words(
    "name assetname securityname company companyname holdingname holdings investmentname "
    "investment investments yourinvestments fundname instrumentname stockname issuername issuer "
    "product produkt producto produto produit prodotto productname bezeichnung wertpapiername "
    "wertpapierbezeichnung libellé désignation nombre nome nom naam namn navn nazwa 名称 銘柄名 "
    "description securitydescription beschreibung descripción descrizione omschrijving "
    "证券名称 股票名称 종목명"
)
CODE = words(
    "isin cusip sedol wkn valorennummer identifier securityidentifier securityid isinwkn wknisin"
)
IDENTIFIER = tuple(dict.fromkeys(TICKER + vocabulary.ASSET + CODE + NAME))

COLUMNS = {
    "weight": vocabulary.WEIGHT
    + words(
        "percentofaccount ofaccount ofacct percentofnav ofnav percentofportfolio portfolio "
        "ofholdings offund offunds ofassets oftotal percentofassets percentofnetassets "
        "percentoffund ofmarketvalue marketvaluepercentage marketweight indexweight weightings "
        "holdingpercent percentage portfoliopercent anteilimdepot depotanteil weging ponderazione "
        "ponderação vikt andel 保有比率"
    ),
    "quantity": words(
        "shares quantity qty units sharesheld numberofshares noofshares unitsheld ownedquantity "
        "sharequantity quantityheld sharesparvalue sharespar position contracts cantidad títulos "
        "acciones quantidade quantité quantità stück stücknominale stücknom stückzahl anzahl "
        "bestand menge aantal antal antall ilość liczba množství количество 数量 保有数量 "
        "nominale nominal parvalue volym määrä 股票余额 证券数量 持仓数量 보유수량 수량"
    ),
    "value": words(
        "marketvalue value currentvalue positionvalue totalvalue mktvalue mktval mv valuation "
        "totalmarketvalue "
        "currentmarketvalue basemarketvalue endingvalue amount notional exposure valor "
        "valordemercado importe monto wert marktwert kurswert gesamtwert aktuellerwert montant "
        "valeur valorisation valeurdemarché valeurmarchande valore valoredimercato controvalore "
        "waarde marktwaarde värde marknadsvärde verdi værdi wartość hodnota 市值 評価額 balance "
        "markvalue netliq curval markedsverdi markedsværdi markkinaarvo 最新市值 "
        "時価評価額 평가금액"
    ),
    "price": words(
        "price lastprice shareprice markprice closeprice marketprice mktprice currentprice "
        "unitprice last close closing nav kurs aktuellerkurs schlusskurs slotkoers koers cours "
        "clôture precio preciode preço preçodefecho prezzo mark ltp aktkurs "
        "市价 最新价 現在値 현재가"
    ),
    "to_base": words("fxratetobase"),
}
LABELS = {
    "side": words("side direction longshort ls buysell position positiontype"),
    "currency": (*vocabulary.CURRENCIES, fold("currencyprimary")),
    "account": words(
        "accountnumber account accountid clientaccountid accountno accountname fundaccountnumber "
        "plannumber konto depot depotnummer compte cuenta conto rekening"
    ),
    "date": words("date asof asofdate reportdate valuationdate cobdate datum stichtag fecha"),
    "detail": words("datadiscriminator levelofdetail"),
    "class": words(
        "assetclass securitytype assettype assetcategory investmenttype producttype holdingtype "
        "anlageklasse classedactifs classedactif clasedeactivo classediattivo beleggingscategorie "
        "wertpapierart gattung"
    ),
    "sector": words("sector sektor secteur settore setor type typ"),
    "venue": words("exchange börse bourse bolsa borsa beurs location standort country land"),
}

# Headings that only a table of transactions has, and those that a table of lots may have too.
TRANSACTION = words(
    "transactiontype transaction transactionactivity transactiondescription transcode activitytype "
    "activitydate transactiondate settlementdate settledate rundate proceeds netamount orderid "
    "tradeid tradeprice exdate paydate xferprice buchungstag geschäftstag geschäftsart umsatzart "
    "ausführungskurs transaktion transaktionstyp transactiekosten idorden idordre idordine "
    "erlös produitdelavente ricavato opbrengst"
)
DEALING = words(
    "tradedate datetime time action activity commission commissions fees orderdate datumzeit "
    "dateheure fechahora dataora datumtijd"
)
FILLS = words("order trade execution")  # as a row's level of detail
TRADE = re.compile(
    r"(?i)(?:market |limit |you )?(?:buy|sell|bought|sold|purchase|sale|dividend|reinvest\w*|"
    r"deposit|withdrawal|kauf|verkauf|sparplan|achat|vente|compra|venta|venda|acquisto|vendita|"
    r"koop|verkoop|köpt?|sälj|sålt|kjøpt?|købt?|solgt|kupno|sprzedaż|bot$|sld$)\b"
)
SHORT = words("short s sell")
ACCOUNT_TYPE = words("cash margin short")
POSITIONS_TITLE = words(
    "openpositions positions longopenpositions shortopenpositions post offenepositionen "
    "positionsouvertes posicionesabiertas posizioniaperte openposities 未平仓持仓"
)
ACCOUNT_TITLE = re.compile(r"(?i)\b(?:account|acct|ira|roth|brokerage|isa|sipp|depot|konto)\b")
# Labels of the cash that a statement gives outside its table of positions.
BALANCE = words(
    "endingcash cashbalance totalcash totalcashequivalents kontostand barbestand endbarsaldo "
    "efectivofinal trésoreriedeclôture liquiditàfinale 期末现金"
)
ALL_CURRENCIES = words("basecurrencysummary basesummary basiswährungsübersicht 基础货币总结")
TOTAL = re.compile(
    r"(?i)(?:sub|\w+ )?totals?:?|(?:sum|summe|gesamt\w*|depotwert|totaal|totale|razem|合计|合計):?"
)

_CASH = frozenset(
    words(
        "cash bargeld barmittel barbestand kasse kassenbestand liquidität guthaben bankguthaben "
        "verrechnungskonto kontostand tagesgeld liquidités liquidité espèces trésorerie efectivo "
        "liquidez tesorería caja liquidità contanti cassa contant contanten liquiditeiten liquide "
        "kas geld dinheiro caixa kontanter kontant likvida likvider gotówka hotovost käteinen "
        "наличные 现金 現金 キャッシュ 현금 sweep pending mmf nakit készpénz numerar μετρητά kassa "
        "barvermögen girokonto flüssige денежные peníze 預り金 예수금 "
        "disponibilités disponibilità disponibilidades disponible pieniężne نقد מזומן "
        "käteisvarat kontokorrent sichteinlagen corriente corrente courant tiền 現金及び預金 "
        "可用资金 资金余额 货币资金 银行存款 現金等 현금성자산"
    )
)
_MONEY = frozenset(words("dollar dollars euro euros sterling pound yen franc krona krone"))
_FILLERS = frozenset(
    words(
        "and or und oder et ou y o e en of in derivatives derivate dérivés derivados derivati "
        "derivaten equivalents equivalent equivalentes équivalents investments balance account "
        "fund funds ftx other others net activity collateral margin free available uninvested "
        "core position mittel middelen medel money market short term u s us british japanese "
        "средства margins futures receivables payables assets liabilities vehicle saldo solde "
        "deposit deposits settled unsettled accounts alternatives conta conto cuenta compte de "
        "środki mặt "
        "swiss canadian australian hong kong swedish danish norwegian"
    )
)
MONEY_FUND = re.compile(
    r"(?i)money ?(?:market|mkt|fund)|\bmmkt\b|cash reserves|cash sweep|bank (?:deposit|sweep)|"
    r"deposit (?:sweep|progr)|settlement fund|liquidity fund|\bcsh fnd|geldmarkt|mon[ée]taire|"
    r"monetario|cash (?:at|in|on) (?:bank|deposit|hand)|saldo e[mn] (?:conta|cuenta)|"
    r"margin (?:balance|loan|debit)|debit balance|"
    r"penningmarknad|net other assets|(?:govt?|government|treasury|trsy) oblig"
)
NO_CASH = re.compile(
    r"(?i)gain|loss|profit|p&l|power|total|value|cost|income|margin|equity|fund|estate|wert|gewinn"
)
SIGNS = {"€": "EUR", "£": "GBP", "US$": "USD", "C$": "CAD", "A$": "AUD", "p": "GBp"}
DOLLARS = ("USD", "CAD", "AUD", "NZD", "HKD", "SGD")
CORE_MARK = "**"  # after the symbol of the fund that an account's cash is swept into
FUTURE = re.compile(r"(?i)fut|futures?|futuros?|fx|forwards?|swaps?|terminkontrakte?")
MONEY_TICKER = re.compile(r"[A-Z]{3}XX")  # as US money-market funds have
# What a file of daily prices seldom has: by the class, or by an expiry and a strike in the symbol.
UNQUOTED = re.compile(
    r"(?i)\b(?:options?|optionen|optionsscheine?|warrants?|rights|bonds?|fixed income|anleihen?|"
    r"obligations?|cds?)\b"
)
OPTION = re.compile(r"\d{6} ?[CP]\d|\d\d(?:/|[A-Z]{3})[\d/]+ [\d.]+ [CP]$|^(?:CALL|PUT) .*\d")
UNITS = re.compile(r"(?i)\s*(?:st(?:k|ück)?|shs|shares|units)\.?$")
# What price vendors add to a ticker to name its exchange.
EXCHANGE = re.compile(
    r"(?i)(?:\.(?:US|UK|L|DE|F|PA|AS|BR|MI|MC|LS|SW|VI|ST|CO|OL|HE|IR|TO|AX|T|HK|NS|SA|MX|O|N|OQ)|"
    r" (?:US|UN|UW|UQ|UP|LN|GY|GR|FP|NA|IM|SM|SW|SE|JP|JT|CN|AU|HK)(?: Equity)?|_US_EQ)$"
)
_IN_CURRENCY = re.compile(rf"(?i:\b(?:in|en|em|i|w|v) ({CURRENCY})$)|[(\[ ]({CURRENCY})[)\]]?$")
_MAJOR = re.compile("USD|EUR|GBP|CHF|JPY|CAD|AUD|HKD|SEK|NOK|DKK")  # COP and PEN are shares too


@lru_cache(maxsize=4096)
def word(heading: str) -> str:
    """Fold a heading, less its currency: 'Valor en EUR' is 'valor'."""
    heading = unicodedata.normalize("NFKC", heading)
    return fold(_IN_CURRENCY.sub("", heading) or heading)


def currency_in(label: str) -> str:
    """Return the currency that a label ends in, or ''."""
    found = _IN_CURRENCY.search(label)
    code = (found[1] or found[2]) if found else ""
    return code.upper() if len(code) == 3 and code.islower() else code


def cash_words(label: str) -> tuple[bool, bool]:
    """Whether a label speaks of cash, and whether it speaks of nothing else."""
    parts = re.findall(r"[^\W\d_]+", label)
    rest = [fold(part) for part in parts if not re.fullmatch(CURRENCY, part)]
    one = len(rest) == len(parts) - 1 and any(map(_MAJOR.fullmatch, parts))  # not EUR/USD
    spoken = one or any(part in _CASH or part in _MONEY for part in rest)
    alone = all(part in _CASH or part in _MONEY or part in _FILLERS for part in rest)
    return any(part in _CASH for part in rest), spoken and alone and not re.search(r"\d", label)

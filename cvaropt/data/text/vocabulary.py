"""What column headings mean, in the languages that price files come in."""

import re
import unicodedata
from functools import lru_cache

from cvaropt.data.text.numbers import CURRENCY

_BRACKETS = re.compile(rf"\(.*?\)|\[.*?\]|\b(?:in )?{CURRENCY}$")
_LETTERS = str.maketrans({"ł": "l", "ı": "i", "ø": "o", "đ": "d"})


@lru_cache(maxsize=4096)
def fold(heading: str) -> str:
    """Reduce a heading to its bare letters: 'Adj. Close* (USD)' and 'ADJ_CLOSE' become alike."""
    bare = (_BRACKETS.sub("", heading) or heading).casefold().translate(_LETTERS)
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKD", bare)))


def words(listed: str) -> tuple[str, ...]:
    """Fold each of the words in a text."""
    return tuple(map(fold, listed.split()))


YEAR = words("year yr jahr año ano année anno rok jaar")
MONTH = words("month mo monat mes mois mese miesiąc maand")
DAY = words("day tag día jour giorno dzień dag")
DATE = frozenset(
    YEAR
    + MONTH
    + DAY
    + words(
        "date dates datetime timestamp time period quarter week asof asofdate tradedate dt caldt "
        "pricedate navdate observationdate timeperiod datadate dlycaldt mthcaldt yyyymm "
        "yyyymmdd dtyyyymmdd yearmonth unix epoch opentime fecha periodo data datum dato tarih "
        "tanggal ngày päivämäärä дата 日期 交易日期 日付 年月日 날짜 일자 تاريخ"
    )
)
# Best first: a table that has both tickers and names is read by ticker.
ASSET = words(
    "ticker tickers symbol symbols tic ric asset assets security instrument stock fund símbolo "
    "symbole emisora activo ativo actif titre titolo wertpapier valeur тикер 代码 "
    "股票代码 銘柄 コード code tscode código isin cusip sedol wkn permno secid securityid assetid "
    "id identifier series seriesid holding members constituents name assetname securityname "
    "company nombre nome nom nazwa"
)
WEIGHT = words(
    "weight weights targetweight newweight portfolioweight weighting allocation wt wgt w target "
    "currentweight ofportfolio ofnetassets percent pct peso pesos ponderación gewicht gewichtung "
    "anteil poids pondération waga вес 权重"
)
GROUP = words(
    "group groups sector gicssector industry country region class assetclass category currency "
    "style theme bucket type rating grupo país clase setor gruppe sektor branche land groupe "
    "secteur pays gruppo settore grupa 行业"
)
# CRSP's price takes no account of splits and dividends, and its return does.
UNADJUSTED = words("prc dlyprc mthprc")
CODED_RETURNS = words("ret dlyret mthret")
PERMANENT = words("permno")
CURRENCIES = words("currency ccy curr währung moneda divisa devise valuta moeda")
# Labels of the rows that describe each series, above or below its name.
DETAIL = frozenset(
    GROUP
    + WEIGHT
    + CURRENCIES
    + words(
        "unit units multiplier scale frequency source start end lastupdate updated einheit "
        "dimension standvom quelle unidad periodicidad fuente unité comment kommentar "
        "decimals dezimalstellen unitmultiplier timeformatcode formatderzeitangabe kategorie"
    )
)
_SUMMARY = words(
    "total totals subtotal grandtotal sum average avg mean median min max minimum maximum std "
    "stdev count highest lowest summe gesamt mittelwert suma soma somme totale totaal razem "
    "promedio moyenne итого 合计 合計"
)

# The fields of a quote, best first. Those from OTHER on are never read unless asked for.
ADJUSTED, CLOSE, LAST, PRICE, RETURN, OTHER = range(6)
_FIELDS = {
    word: rank
    for rank, listed in enumerate(
        (
            "adjclose adjustedclose adjusted closeadj closeadjusted adjclosingprice adjprice "
            "adjustedprice adjustedcloseprice adjcloseprice totalreturnindex "
            "totreturnindexgrossdvds totreturnindexnetdvds cierreajustado precioajustado "
            "fechamentoajustado clôtureajustée bereinigterschlusskurs 調整後終値",
            "close closeprice closingprice closing closelast pxlast pxclose trpriceclose "
            "priceclose "
            "settle settlement prccd prccm clot cierre preciodecierre "
            "fechamento schluss schlusskurs clôture "
            "coursdeclôture chiusura slot slotkoers zamknięcie kurszamknięcia stängning slutkurs "
            "kapanış закрытие 收盘 收盘价 收盤價 終値 종가",
            "last lastprice ltp último últimoprecio dernier zuletzt letzter laatste ostatnio "
            "senaste şimdi terakhir",
            "price prices prc px nav navpershare netassetvalue value obsvalue level indexlevel mid "
            "pxmid rate precio preço prix prezzo preis kurs cours koers cena valor wert cota "
            "dlyprc mthprc cotización fiyat цена 单位净值 基準価額",
            "return returns ret totalreturn dailyreturn monthlyreturn simplereturn logreturn "
            "dlyret mthret logreturns logret rendimiento retorno rentabilidad rendite rendement",
            "open high low volume vol bid ask change chg changepercent pctchange pctchg var vwap "
            "dividend dividends dividendamount stocksplits splits splitfactor splitcoefficient "
            "divcash capitalgains turnover trades openint openinterest marketcap prevclose "
            "preclose sharesoutstanding aum netassets totalnetassets tradingvolume "
            "previousclose openprice highprice lowprice adjopen adjhigh adjlow adjvolume pxopen "
            "pxhigh pxlow pxvolume pxbid pxask retx shrout max min apertura máximo mínimo volumen "
            "variación abertura máxima mínima eröffnung eröffnungskurs erster hoch tief tageshoch "
            "tagestief umsatz stücke ouverture ouv haut bas plushaut plusbas variation massimo "
            "minimo volumi hoog laag otwarcie najwyższy najniższy wolumen obrót zmiana açılış "
            "yüksek düşük hacim hac fark откр открытие макс мин объём изм 开盘 开盘价 最高 最高价 "
            "最低 最低价 成交量 成交额 涨跌幅 始値 高値 安値 出来高 시가 고가 저가 거래량",
        )
    )
    for word in words(listed)
}
_UNIT = re.compile(
    rf"[(\[].*[)\]]|(?:in )?(?:{CURRENCY}|%|(?i:percent|pct|units?|index|points|pts|decimal))"
)
# No asset is called any of these, unlike Value, Mid or Low.
_QUOTE = re.compile(r"(?:last|market|unit)?price|nav(?:pershare)?|netassetvalue")
_ACTIVITY = re.compile(
    r"(?:total|trading)?volume?n?|marketcap|openinterest|shares(?:outstanding|traded)|"
    r"dailychange|(?:ex)?dividends"
)
PERCENT = re.compile(r"(?i)(?<![\d\s])\s*[(\[]%[)\]]|^%$|\bin %|\bper ?cent\b|prozent|porcentaje")
# A maturity, the usual codes of interest rates, or a word for one.
YIELD = re.compile(
    r"(?i)^(?:[A-Z]{2,3} ?)?\d+(?:[.,]\d)?[ _-]?(?:y|yrs?|years?|m|mo|months?|wk|weeks?|jahre?)$"
    r"|^(?:D?GS\d+(?:MO)?|DTB\d\w*|TB\dMS|DFII\d+|DFF|FEDFUNDS|SOFR|SONIA|ESTR|SVENY\d+|"
    r"\^(?:TNX|IRX|FVX|TYX)|USGG\d+YR?(?: Index)?)$|euribor|libor|interest rate|zinss|zinsstruktur|"
    r"umlaufsrendite|taux d.int|tasa de inter|"
    r"(?<!high )(?<!high-)(?<!high_)(?<!dividend )\byields?\b"
)
LOG_RETURNS = re.compile(r"(?i)(?<![a-z])(?:log|ln|logarithmic)[\W_]*ret|continuously compounded")


def field_rank(heading: str) -> int | None:
    """Rank a heading that names a field of a quote; None for any other."""
    return _FIELDS.get(fold(heading))


def is_quote(heading: str) -> bool:
    """Whether a heading can only be the price of something that is named elsewhere."""
    return field_rank(heading) in (ADJUSTED, CLOSE) or bool(_QUOTE.fullmatch(fold(heading)))


def is_activity(heading: str) -> bool:
    """Whether a heading can only be a figure about trading, such as the volume."""
    return len(fold(heading)) > 5 and bool(_ACTIVITY.fullmatch(fold(heading)))


def split_heading(heading: str) -> tuple[str, str] | None:
    """Split 'AAPL.Close', 'Close_AAPL' or 'AAPL Adj Close' into asset and field."""
    cuts = list(re.finditer(r"[\s._:|,'()/-]+", heading))
    splits = [(heading[: cut.start()], heading[cut.end() :]) for cut in cuts]
    for asset, field in splits + [split[::-1] for split in reversed(splits)]:
        if asset and field_rank(field) is not None:
            return asset.strip("'() "), field.strip("'() ")
    return None


def is_unit(heading: str) -> bool:
    return _UNIT.fullmatch(heading) is not None


def is_summary(label: str) -> bool:
    """Whether a row's label starts with a word such as Total or Average, or ends in Total."""
    starts = any(fold(word) in _SUMMARY for word in (label, *label.split()[:1]))
    return starts or label.casefold().endswith(" total")


def find(headings: list[str], wanted: tuple[str, ...]) -> int | None:
    """Return the place of the heading that comes earliest in `wanted`."""
    folded = [fold(heading) for heading in headings]
    return next((folded.index(word) for word in wanted if word in folded), None)

#include "Instances.h"

namespace itk
{
template class ImageToImageMetricv4<Image<float, 2>, Image<float, 2>>;
template class ImageToImageMetricv4<Image<float, 3>, Image<float, 3>>;
template class MattesMutualInformationImageToImageMetricv4<Image<float, 2>, Image<float, 2>>;
template class MattesMutualInformationImageToImageMetricv4<Image<float, 3>, Image<float, 3>>;
} // namespace itk

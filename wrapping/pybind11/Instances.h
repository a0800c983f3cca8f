#ifndef brainwarp_Instances_h
#define brainwarp_Instances_h

#include <itkImageToImageMetricv4.h>
#include <itkMattesMutualInformationImageToImageMetricv4.h>

// The slow templates that several files need are compiled once, in Instances.cxx.
namespace itk
{
extern template class ImageToImageMetricv4<Image<float, 2>, Image<float, 2>>;
extern template class ImageToImageMetricv4<Image<float, 3>, Image<float, 3>>;
extern template class MattesMutualInformationImageToImageMetricv4<Image<float, 2>, Image<float, 2>>;
extern template class MattesMutualInformationImageToImageMetricv4<Image<float, 3>, Image<float, 3>>;

namespace brainwarp::python
{
template <unsigned int VDimension>
using ImageMetric = ImageToImageMetricv4<Image<float, VDimension>, Image<float, VDimension>>;

/** ITK's own metrics follow null pointers if they are used before Initialize. */
void RequireInitialized(const ObjectToObjectMetricBaseTemplate<double> * metric);
} // namespace brainwarp::python
} // namespace itk

#endif
